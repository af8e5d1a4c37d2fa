#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/metrics.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

// A backend as one worker sees it: the shared state, and that worker's own load, timings and counters.
struct WorkerBackend {
  std::shared_ptr<Backend> shared;
  std::string label;    // pool/address
  bool listed = false;  // a reload or its name may drop it while links to it live on
  bool backup = false;
  double weight = 1;
  std::size_t outstanding = 0;
  double latency = 0;  // seconds, a moving average
  core::Time latency_at;
  // By class, how long a command holds the head of a link. It rises at once and falls slowly; 0 until it is known.
  std::array<core::Duration, epp::kClassNames.size()> service_times{};
  telemetry::Value* links = nullptr;
  telemetry::Value* in_flight = nullptr;
  telemetry::Value* faults = nullptr;
  telemetry::Histogram* durations = nullptr;
  epp::ReplyHeadReader reply_heads;

  [[nodiscard]] BackendHealth& health() const { return shared->health; }

  void note_latency(core::Duration took, core::Time now) {
    constexpr double kSmoothing = 0.2;
    latency += kSmoothing * (std::chrono::duration<double>(took).count() - latency);
    latency_at = now;
  }

  void note_service_time(epp::Class kind, core::Duration took) {
    core::Duration& estimate = service_times[static_cast<std::size_t>(kind)];
    estimate = std::max({took, estimate - estimate / 8, core::Duration(1)});
  }
};

using BackendList = std::vector<const WorkerBackend*>;

}  // namespace eppgate::upstream
