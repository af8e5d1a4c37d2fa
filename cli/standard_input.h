#pragma once

#include <cstdint>
#include <string>

namespace eppgate::cli {

enum class StandardInput : std::uint8_t { none, xml, other };

// What a file or a pipe there starts with. It takes nothing from it, since a script that means to send nothing may have
// other uses for its input. A pipe that is silent for a second counts as other.
StandardInput peek_at_standard_input();
std::string read_standard_input();

}  // namespace eppgate::cli
