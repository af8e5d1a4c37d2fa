#pragma once

#include <map>
#include <string>
#include <vector>

namespace eppgate::test {

// One for each parser of our own. A target aborts if a property fails.
struct FuzzTarget {
  void (*run)(std::string_view input);
  std::vector<std::string> seeds;
};

const std::map<std::string, FuzzTarget>& fuzz_targets();

}  // namespace eppgate::test
