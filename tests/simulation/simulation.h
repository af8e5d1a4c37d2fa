#pragma once

// The real gateway between simulated clients and registries, on a clock and a network that a seed controls.

#include "tests/simulation/features.h"

namespace eppgate::simulation {

struct Options {
  bool wants_digest = false;
  bool wants_trace = false;
};

struct Result {
  Verdict verdict;
  Features features;
  std::uint64_t digest = 0;  // of all that clients and servers saw, and when
  std::string trace;
};

Result simulate(std::uint64_t seed, Options options = {});

}  // namespace eppgate::simulation
