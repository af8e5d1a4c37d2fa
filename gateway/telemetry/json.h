#pragma once

#include <string>
#include <string_view>

namespace eppgate::telemetry {

// Both take any bytes and write valid UTF-8 with no control character, so text cannot forge a line or drive a
// terminal.
void append_json_string(std::string& out, std::string_view text);
void append_printable(std::string& out, std::string_view text);

}  // namespace eppgate::telemetry
