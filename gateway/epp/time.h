#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

namespace eppgate::epp {

using Timestamp = std::chrono::sys_time<std::chrono::milliseconds>;

// As EPP spells a time: 2030-01-31T12:00:00.000Z.
std::string format_time(Timestamp time);
inline std::string format_time(std::chrono::system_clock::time_point time) {
  return format_time(std::chrono::floor<std::chrono::milliseconds>(time));
}

// Reads an xs:dateTime with a four-digit year. One without a zone counts as UTC.
std::optional<Timestamp> parse_time(std::string_view text);

}  // namespace eppgate::epp
