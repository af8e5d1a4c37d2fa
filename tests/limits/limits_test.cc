#include <gtest/gtest.h>

#include "tests/limits/trial.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

void compare_limits_on(RedisServer* redis, std::size_t usual_seeds) {
  const std::size_t first = setting("EPPGATE_FIRST_SEED", 1);
  const std::size_t seeds = setting("EPPGATE_SEEDS", usual_seeds);
  Coverage coverage;
  for (std::size_t seed = first; seed < first + seeds; ++seed) {
    const std::string fault = compare_limits(seed, redis, coverage);
    ASSERT_TRUE(fault.empty()) << fault << "\nreplay with EPPGATE_FIRST_SEED=" << seed << " EPPGATE_SEEDS=1";
  }
  for (const auto& [event, count] : coverage) testing::Test::RecordProperty(event, std::to_string(count));
  if (seeds < 200) return;
  for (const char* event :
       {"sent", "waits", "sent late", "refused late", "limit0", "limit2", "maintenance", "reload in flight"})
    EXPECT_GT(coverage[event], 0U) << "the runs never reached " << event;
}

TEST(Limits, AgreeWithTheModel) { compare_limits_on(nullptr, 3000); }

TEST(Limits, AgreeWithTheModelOnRedis) {
  RedisServer redis;
  compare_limits_on(&redis, 600);
}

}  // namespace
}  // namespace eppgate::test
