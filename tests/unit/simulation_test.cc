#include "tests/support/simulation.h"

#include <gtest/gtest.h>

#include "tests/limits/trial.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

using Simulator = std::function<std::string(std::uint64_t, Coverage&)>;

// A simulation of a greater `cost` runs that many times fewer seeds.
void run_seeds(const Simulator& simulator, std::initializer_list<const char*> events, std::size_t usual_seeds = 3000,
               std::size_t cost = 1) {
  const std::size_t first = setting("EPPGATE_FIRST_SEED", 1);
  const std::size_t seeds = (setting("EPPGATE_SEEDS", usual_seeds) + cost - 1) / cost;
  Coverage coverage;
  for (std::size_t seed = first; seed < first + seeds; ++seed) {
    const std::string fault = simulator(seed, coverage);
    ASSERT_TRUE(fault.empty()) << fault << "\nreplay with EPPGATE_FIRST_SEED=" << seed << " EPPGATE_SEEDS=1";
    if (setting("EPPGATE_DIGESTS", 0) != 0)
      std::cout << "digest " << seed << ' ' << std::exchange(coverage["digest"], 0) << '\n';
  }
  for (const auto& [event, count] : coverage) testing::Test::RecordProperty(event, std::to_string(count));
  if (seeds < 200) return;
  for (const char* event : events) EXPECT_GT(coverage[event], 0U) << "the runs never reached " << event;
}

TEST(Simulation, ThePromisesHoldUnderFaults) {
  run_seeds(simulate, {"create 1000", "create 2400", "check 1000", "login 2200", "login 2502", "poll 1300",
                       "closed on a transform", "fault 8", "operator 0", "merged check", "merged check fails"});
}

TEST(Simulation, AMirrorNeverChangesWhatARegistrarSees) {
  run_seeds(
      simulate_mirror,
      {"mirror same", "mirror different", "mirror failed", "mirror no_account", "mirror shed", "copied transform"},
      3000, 8);
}

TEST(Simulation, ARealisticRegistryIsServedAndRespected) {
  run_seeds(simulate_service, {"calm", "sick replica", "forgotten sessions", "login outage", "changed password", "full",
                               "abandoned", "failed trial"});
}

void compare_limits_on(RedisServer* redis, std::size_t usual_seeds) {
  run_seeds([redis](std::uint64_t seed, Coverage& coverage) { return compare_limits(seed, redis, coverage); },
            {"sent", "waits", "sent late", "refused late", "limit0", "limit2", "maintenance", "reload in flight"},
            usual_seeds);
}

TEST(Limits, AgreeWithTheModel) { compare_limits_on(nullptr, 3000); }

TEST(Limits, AgreeWithTheModelOnRedis) {
  RedisServer redis;
  compare_limits_on(&redis, 600);
}

TEST(Simulation, ASeedReplaysExactly) {
  for (const auto simulator : {simulate, simulate_service}) {
    Coverage first;
    Coverage second;
    for (std::size_t seed = 1; seed <= 20; ++seed) simulator(seed, first);
    for (std::size_t seed = 1; seed <= 20; ++seed) simulator(seed, second);
    EXPECT_EQ(first, second);
  }
}

}  // namespace
}  // namespace eppgate::test
