#pragma once

#include <string>

#include "config/node.h"

namespace eppgate::config {

// Refuses duplicate keys and a second document, and applies << merges. Paths are relative to `name`.
Node parse_yaml(const std::string& text, const std::string& name);
Node read_yaml(const File& file);

}  // namespace eppgate::config
