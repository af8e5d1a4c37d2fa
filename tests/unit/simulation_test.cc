#include "tests/support/simulation.h"

#include <gtest/gtest.h>

#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

TEST(Simulation, ThePromisesHoldUnderFaults) {
  const std::size_t first = setting("EPPGATE_FIRST_SEED", 1);
  const std::size_t seeds = setting("EPPGATE_SEEDS", 3000);
  Coverage coverage;
  for (std::size_t seed = first; seed < first + seeds; ++seed) {
    ASSERT_EQ(simulate(seed, coverage), "") << "replay with EPPGATE_FIRST_SEED=" << seed << " EPPGATE_SEEDS=1";
  }
  for (const auto& [event, count] : coverage) RecordProperty(event, static_cast<int>(count));
  if (seeds < 100) return;
  for (const char* event : {"create 1000", "create 2400", "check 1000", "login 2200", "login 2502", "poll 1300",
                            "closed on a transform", "fault 8", "operator 0"}) {
    EXPECT_GT(coverage[event], 0U) << "the runs never reached " << event;
  }
}

TEST(Simulation, ASeedReplaysExactly) {
  Coverage first;
  Coverage second;
  for (std::size_t seed = 1; seed <= 20; ++seed) simulate(seed, first);
  for (std::size_t seed = 1; seed <= 20; ++seed) simulate(seed, second);
  EXPECT_EQ(first, second);
}

}  // namespace
}  // namespace eppgate::test
