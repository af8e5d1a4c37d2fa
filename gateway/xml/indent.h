#pragma once

#include <string>
#include <string_view>

namespace eppgate::xml {

// With each element on a line of its own, for people to read. Only blank space between elements changes, and none in
// mixed content or a signed mark. What is not well-formed UTF-8 comes back as it is.
std::string indented(std::string_view bytes);

}  // namespace eppgate::xml
