#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "config/node.h"
#include "gateway/core/scheduler.h"

namespace eppgate::policy {

// How much may be spent in what time.
struct Window {
  enum class Kind : std::uint8_t { bucket, rolling, day, month };

  Kind kind = Kind::bucket;
  std::int64_t limit = 1;   // of a bucket, its burst
  core::Duration period{};  // of a bucket, the time to earn one
  bool local_time = false;  // where a day or month ends

  // With a burst of one period's worth.
  static Window bucket(const config::Rate& rate);

  // For a refusal: "100/s", "5000 in 1d", "100 a day".
  [[nodiscard]] std::string text() const;
  // Of the calendar day or month around `now`.
  [[nodiscard]] core::WallTime start(core::WallTime now) const;
  [[nodiscard]] core::WallTime end(core::WallTime now) const;
  [[nodiscard]] bool is_calendar() const { return kind == Kind::day || kind == Kind::month; }
  // Whether one count serves both, whatever their limits.
  [[nodiscard]] bool counts_like(const Window& other) const {
    return kind == other.kind && (is_calendar() ? local_time == other.local_time : period == other.period);
  }
  bool operator==(const Window&) const = default;
};

// What one limit allows one registrar, and what follows when that is used up.
struct Allowance {
  Window window;
  // Of all who share the count, each of whom spends in all of these. The first remembers longest.
  std::vector<Window> shared_windows{window};
  std::uint64_t revision = 1;  // grows with each reload
  std::optional<core::Duration> block_time;
  bool blocks_until_midnight = false;
  bool is_shadow = false;
  bool is_outdated = false;  // a reload has changed the limit since its command came

  // None for a block that lasts until there is room.
  [[nodiscard]] std::optional<core::WallTime> block_end(core::WallTime now) const;
  [[nodiscard]] bool has_timed_block() const { return block_time || blocks_until_midnight; }
  // One member's lack of room must not block another who is allowed more.
  [[nodiscard]] bool keeps_blocks() const { return !is_outdated && (has_timed_block() || shared_windows.size() == 1); }
};

// Without repeats, and in the order that an Allowance wants.
std::vector<Window> by_memory(std::vector<Window> windows);

core::WallTime next_midnight(core::WallTime now, bool local_time);
int minute_of_day(core::WallTime now, bool local_time);

}  // namespace eppgate::policy
