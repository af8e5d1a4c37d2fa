#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include <fmt/core.h>

// Lines go to standard error from a thread of their own, so a slow reader never stalls an event loop.
// Control characters are escaped, and a flood is cut short with a count of what was dropped.
namespace eppgate::log {

enum class Level : std::uint8_t { debug, info, warning, error };
enum class Format : std::uint8_t { text, json };

// What a line is about. Its message says so too, but in JSON each of these that is set is also a field.
struct Fields {
  std::string registrar;
  std::string address;
  std::string pool;
  std::string backend;
};

void configure(Level level, Format format);
void silence();
bool enabled(Level level);
void write(Level level, const Fields& fields, std::string_view message);

template <class... Arguments>
void at(Level level, const Fields& fields, fmt::format_string<Arguments...> format, const Arguments&... arguments) {
  if (enabled(level)) write(level, fields, fmt::vformat(format, fmt::make_format_args(arguments...)));
}

template <Level kLevel>
struct Writer {
  template <class... Arguments>
  void operator()(const Fields& fields, fmt::format_string<Arguments...> format, const Arguments&... arguments) const {
    at<Arguments...>(kLevel, fields, format, arguments...);
  }

  template <class... Arguments>
  void operator()(fmt::format_string<Arguments...> format, const Arguments&... arguments) const {
    at<Arguments...>(kLevel, {}, format, arguments...);
  }
};

// NOLINTBEGIN(readability-identifier-naming): they are called like functions
inline constexpr Writer<Level::debug> debug;
inline constexpr Writer<Level::info> info;
inline constexpr Writer<Level::warning> warning;
inline constexpr Writer<Level::error> error;
// NOLINTEND(readability-identifier-naming)

}  // namespace eppgate::log
