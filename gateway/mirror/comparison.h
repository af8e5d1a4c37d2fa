#pragma once

#include <optional>

#include "gateway/mirror/rule.h"

namespace eppgate::mirror {

// Where two replies differ, and what each has there.
struct Difference {
  std::string path;
  std::string primary;  // masked, as is the next
  std::string mirror;
};

// Compares the result codes, and if those agree the data, by namespace and value. A path is listed once. Nothing is
// returned if only the data could tell, and the primary's reply is not well-formed.
std::optional<std::vector<Difference>> compare_replies(const Rule& rule, std::string_view primary,
                                                       std::string_view mirror);

}  // namespace eppgate::mirror
