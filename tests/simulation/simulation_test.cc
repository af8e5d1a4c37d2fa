#include "tests/simulation/simulation.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include "tests/support/frames.h"

namespace eppgate::simulation {
namespace {

constexpr std::size_t kUsualSeeds = 6'000;
constexpr std::size_t kSeedsInWhichAllPairsMeet = 5'000;
constexpr std::size_t kSeedsForShares = 200;
constexpr std::size_t kSeedsNamedOfBreach = 12;

struct Breach {
  std::string example;
  std::vector<std::size_t> seeds;
};

TEST(Simulation, TheGuaranteesHoldWithAllFeaturesTogether) {
  const std::size_t first = test::setting("EPPGATE_FIRST_SEED", 1);
  const std::size_t seeds = test::setting("EPPGATE_SEEDS", kUsualSeeds);
  const Options options{.wants_digest = test::setting("EPPGATE_DIGESTS", 0) != 0,
                        .wants_trace = test::setting("EPPGATE_TRACE", 0) != 0};
  std::map<std::string_view, Breach> breaches;
  Verdict total;
  Meetings meetings;
  for (std::size_t seed = first; seed < first + seeds; ++seed) {
    const Result result = simulate(seed, options);
    fmt::print("{}", result.trace);
    if (options.wants_digest) fmt::print("digest {} {}\n", seed, result.digest);
    for (const auto& [rule, example] : result.verdict.breaches)
      breaches.try_emplace(rule, Breach{example}).first->second.seeds.push_back(seed);
    for (const auto& [excuse, count] : result.verdict.excuses) total.excuses[excuse] += count;
    total.commands += result.verdict.commands;
    total.strict_commands += result.verdict.strict_commands;
    total.commands_after_detection += result.verdict.commands_after_detection;
    meetings.add(result.features);
  }

  if (seeds >= kSeedsInWhichAllPairsMeet) {
    fmt::print("{}", meetings.table());
    for (const std::string& pair : meetings.pairs_that_never_met()) ADD_FAILURE() << "these never met: " << pair;
    EXPECT_TRUE(total.excuses.contains(kFailedTrial)) << "no run outlasted an ejection";
  }
  if (seeds >= kSeedsForShares) {
    fmt::print("Of {} commands, {} were served and would have had no excuse to fail. These failed, since:\n",
               total.commands, total.strict_commands);
    for (const auto& [excuse, count] : total.excuses) fmt::print("{:>9} {}\n", count, excuse);
    fmt::print("{} commands were sent after the detection time of a sick server.\n", total.commands_after_detection);
    EXPECT_GT(50 * total.commands_after_detection, total.commands) << "few runs outlast a detection time";
    EXPECT_GT(2 * total.strict_commands, total.commands) << "the excuses cover most commands";
  }
  for (auto& [rule, breach] : breaches) {
    const std::size_t count = breach.seeds.size();
    breach.seeds.resize(std::min(count, kSeedsNamedOfBreach));
    ADD_FAILURE() << fmt::format(
        "broken in {} seeds: {}\n  {}\n  replay with EPPGATE_TRACE=1 EPPGATE_SEEDS=1 EPPGATE_FIRST_SEED={}", count,
        rule, breach.example, fmt::join(breach.seeds, " or "));
  }
}

TEST(Simulation, ASeedReplaysExactly) {
  constexpr std::size_t kSeeds = 100;
  std::vector<std::uint64_t> digests(std::min(kSeeds, test::setting("EPPGATE_SEEDS", kSeeds)));
  for (std::size_t seed = 0; seed < digests.size(); ++seed)
    digests[seed] = simulate(seed, {.wants_digest = true}).digest;
  for (std::size_t seed = digests.size(); seed-- > 0;)
    EXPECT_EQ(simulate(seed, {.wants_digest = true}).digest, digests[seed]) << "seed " << seed;
}

}  // namespace
}  // namespace eppgate::simulation
