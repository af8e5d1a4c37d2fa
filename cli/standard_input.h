#pragma once

#include <string>

namespace eppgate::cli {

// Whether a file or a pipe there starts with markup. It takes nothing from it, since a script that means to send
// nothing may have other uses for its input, and it waits at most a second for a pipe that is silent.
bool standard_input_holds_xml();
std::string read_standard_input();

}  // namespace eppgate::cli
