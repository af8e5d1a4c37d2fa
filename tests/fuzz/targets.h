#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

namespace eppgate::test {

// One for each parser of our own. A target aborts if a property fails.
struct FuzzTarget {
  void (*run)(std::string_view input);
  std::vector<std::string> seeds;
};

const std::map<std::string, FuzzTarget>& fuzz_targets();

// Reads the frames as one client's, in each mode of validation. Returns how many a skeleton took, or nothing if it read
// one otherwise than the full reader does.
std::optional<std::size_t> frame_templates_agree(const std::vector<std::string>& frames);

}  // namespace eppgate::test
