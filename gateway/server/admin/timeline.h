#pragma once

#include <array>
#include <deque>
#include <mutex>

#include "gateway/core/scheduler.h"
#include "gateway/server/json.h"
#include "gateway/telemetry/families.h"

namespace eppgate::server {

// The last hour of a few counters, so that the status page can show what came before it was opened. Any thread may
// use it.
class Timeline {
 public:
  static constexpr core::Duration kInterval = std::chrono::seconds(1);
  static constexpr std::array kFamilies{&telemetry::kCommandDuration, &telemetry::kFailedCommands, &telemetry::kLogins,
                                        &telemetry::kHandshakeFailures};

  void add(core::WallTime time, const telemetry::Totals& totals);
  // Evenly spaced samples, oldest first, and then the latest.
  [[nodiscard]] Json write(std::size_t most = SIZE_MAX) const;
  // In place of its own.
  void read(const Json& samples);

 private:
  struct Sample {
    std::int64_t time_ms = 0;
    std::int64_t gateway_failures = 0;
    std::int64_t registry_failures = 0;
    std::int64_t failed_logins = 0;
    std::int64_t failed_handshakes = 0;
    std::array<std::int64_t, telemetry::Histogram::kBoundsInMicroseconds.size() + 1> commands{};  // by duration
  };

  mutable std::mutex mutex_;
  std::deque<Sample> samples_;
  std::size_t dropped_ = 0;
};

}  // namespace eppgate::server
