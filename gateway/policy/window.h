#pragma once

#include <cstdint>
#include <string>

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
  [[nodiscard]] core::WallTime end(core::WallTime now) const;
};

core::WallTime next_midnight(core::WallTime now, bool local_time);
int minute_of_day(core::WallTime now, bool local_time);

}  // namespace eppgate::policy
