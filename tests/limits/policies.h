#pragma once

// Random policies and commands, and the settings that give a policy to a real gateway.

#include <random>
#include <string>

#include "tests/limits/model.h"

namespace eppgate::test {

// Trials act every ten minutes, and no window or block made here ends just then.
class PolicyMaker {
 public:
  // Each of `several_gateways` learns of a reload by its own next command, so there a reload changes amounts alone.
  PolicyMaker(std::mt19937_64& random, bool several_gateways) : random_(random), several_gateways_(several_gateways) {}

  model::Policy policy();
  model::Policy changed(model::Policy policy);
  model::Command command(const model::Policy& policy);

 private:
  int below(int bound) { return static_cast<int>(random_() % static_cast<unsigned>(bound)); }
  model::Window window();
  model::Limit limit(std::string name);

  std::mt19937_64& random_;
  const bool several_gateways_;
};

std::string settings_of(const model::Policy& policy);

}  // namespace eppgate::test
