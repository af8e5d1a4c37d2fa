#pragma once

#include <cstdint>
#include <string_view>

#include <fmt/core.h>

// Lines go to standard error from a thread of their own, so a slow reader never stalls an event loop.
// Control characters are escaped, and a flood is cut short with a count of what was dropped.
namespace eppgate::log {

enum class Level : std::uint8_t { debug, info, warning, error };
enum class Format : std::uint8_t { text, json };

void configure(Level level, Format format);
void silence();
bool enabled(Level level);
void write(Level level, std::string_view message);

template <class... Arguments>
void at(Level level, fmt::format_string<Arguments...> format, const Arguments&... arguments) {
  if (enabled(level)) write(level, fmt::vformat(format, fmt::make_format_args(arguments...)));
}

template <class... Arguments>
void debug(fmt::format_string<Arguments...> format, const Arguments&... arguments) {
  at<Arguments...>(Level::debug, format, arguments...);
}

template <class... Arguments>
void info(fmt::format_string<Arguments...> format, const Arguments&... arguments) {
  at<Arguments...>(Level::info, format, arguments...);
}

template <class... Arguments>
void warning(fmt::format_string<Arguments...> format, const Arguments&... arguments) {
  at<Arguments...>(Level::warning, format, arguments...);
}

template <class... Arguments>
void error(fmt::format_string<Arguments...> format, const Arguments&... arguments) {
  at<Arguments...>(Level::error, format, arguments...);
}

}  // namespace eppgate::log
