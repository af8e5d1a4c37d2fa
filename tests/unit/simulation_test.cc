#include "tests/support/simulation.h"

#include <gtest/gtest.h>

#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

using Simulator = std::string (*)(std::uint64_t, Coverage&);

void run_seeds(Simulator simulator, std::initializer_list<const char*> events) {
  const std::size_t first = setting("EPPGATE_FIRST_SEED", 1);
  const std::size_t seeds = setting("EPPGATE_SEEDS", 3000);
  Coverage coverage;
  for (std::size_t seed = first; seed < first + seeds; ++seed) {
    ASSERT_EQ(simulator(seed, coverage), "") << "replay with EPPGATE_FIRST_SEED=" << seed << " EPPGATE_SEEDS=1";
  }
  for (const auto& [event, count] : coverage) testing::Test::RecordProperty(event, std::to_string(count));
  if (seeds < 200) return;
  for (const char* event : events) EXPECT_GT(coverage[event], 0U) << "the runs never reached " << event;
}

TEST(Simulation, ThePromisesHoldUnderFaults) {
  run_seeds(simulate, {"create 1000", "create 2400", "check 1000", "login 2200", "login 2502", "poll 1300",
                       "closed on a transform", "fault 8", "operator 0"});
}

TEST(Simulation, ARealisticRegistryIsServedAndRespected) {
  run_seeds(simulate_service, {"calm", "sick replica", "forgotten sessions", "login outage", "changed password", "full",
                               "abandoned", "failed trial"});
}

TEST(Simulation, ASeedReplaysExactly) {
  for (const Simulator simulator : {simulate, simulate_service}) {
    Coverage first;
    Coverage second;
    for (std::size_t seed = 1; seed <= 20; ++seed) simulator(seed, first);
    for (std::size_t seed = 1; seed <= 20; ++seed) simulator(seed, second);
    EXPECT_EQ(first, second);
  }
}

}  // namespace
}  // namespace eppgate::test
