#include <gtest/gtest.h>

#include "tests/fuzz/targets.h"
#include "tests/support/frames.h"
#include "tests/support/mutator.h"

namespace eppgate::test {
namespace {

// Keeps the targets working between runs of the fuzzer. One aborts if its property fails.
TEST(FuzzTargets, HoldOnGarbledSeeds) {
  Mutator mutator(1);
  for (const auto& [name, target] : fuzz_targets()) {
    for (std::size_t i = 0; i < setting("EPPGATE_MUTATIONS", 30000) / 30; ++i)
      EXPECT_NO_THROW(target.run(mutator.garble(mutator.one_of(target.seeds)))) << name;
  }
}

}  // namespace
}  // namespace eppgate::test
