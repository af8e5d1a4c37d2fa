#pragma once

#include <bitset>

#include "tests/simulation/oracle.h"

namespace eppgate::simulation {

inline constexpr std::size_t kMostFeatures = 64;
using Features = std::bitset<kMostFeatures>;

// Those that the history shows at work. That the scenario allows one is not enough.
Features features_of(const Run& run);

// In how many runs each pair of features met.
class Meetings {
 public:
  void add(Features features);
  [[nodiscard]] std::string table() const;
  // Leaves out the pairs that no scenario allows.
  [[nodiscard]] std::vector<std::string> pairs_that_never_met() const;

 private:
  std::array<std::array<std::size_t, kMostFeatures>, kMostFeatures> runs_{};
};

}  // namespace eppgate::simulation
