#pragma once

#include <filesystem>

namespace eppgate::config {

// The `admin.socket` of a configuration, however broken the rest of that is. Throws Error if it has none.
std::filesystem::path find_control_socket(const std::filesystem::path& file);

}  // namespace eppgate::config
