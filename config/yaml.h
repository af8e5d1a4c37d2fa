#pragma once

#include <string>

#include "config/node.h"

namespace eppgate::config {

// Refuses duplicate keys and a second document, and applies << merges. Paths are relative to `name`.
// Without `warnings`, the nodes get a list of their own.
Node parse_yaml(const std::string& text, const std::string& name, std::shared_ptr<Warnings> warnings = {});
Node read_yaml(const File& file);

}  // namespace eppgate::config
