#pragma once

// What runs inside Redis is in scripts/. With the key names in fleet.cc and shared_counts.cc this is format version 1,
// which docs/fleet.md describes: gateways of different releases share these keys, so a change of meaning needs a new
// version.

#include <chrono>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::policy::scripts {

inline constexpr std::string_view kCheck = "check.lua";
inline constexpr std::string_view kCount = "count.lua";
inline constexpr std::string_view kTakePermit = "take_permit.lua";
inline constexpr std::string_view kJoin = "join.lua";
inline constexpr std::string_view kHeartbeat = "heartbeat.lua";
inline constexpr std::string_view kSetBlock = "set_block.lua";
inline constexpr std::string_view kShareTurns = "share_turns.lua";
inline constexpr std::string_view kShareWrites = "share_writes.lua";

// An EVAL of one of those files. Its opening comment, up to the first empty line, is not sent.
std::vector<std::string> command(std::string_view script, std::vector<std::string> keys,
                                 std::vector<std::string> arguments);

std::int64_t number_in(const std::string& text);
std::string milliseconds_in(std::chrono::nanoseconds duration);

struct EmbeddedFile {
  std::string_view name;
  std::string_view text;
};

// The contents of scripts/, which the build embeds.
std::span<const EmbeddedFile> lua_files();

}  // namespace eppgate::policy::scripts
