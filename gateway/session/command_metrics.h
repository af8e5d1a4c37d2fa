#pragma once

#include <array>
#include <map>
#include <string>
#include <unordered_map>

#include "gateway/session/active_command.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::session {

// One worker's counters for one registrar label.
struct RegistrarStats {
  std::string label;
  telemetry::Value* sessions = nullptr;
  std::unordered_map<std::uint32_t, telemetry::Value*> commands;
};

// One worker's series about commands, each looked up only once.
class CommandMetrics {
 public:
  explicit CommandMetrics(telemetry::Shard& shard);

  RegistrarStats& stats_of(const std::string& label);
  void count(RegistrarStats& stats, const ActiveCommand& command, core::Time now);

 private:
  telemetry::Shard& shard_;
  telemetry::Histogram& own_durations_;
  std::array<std::array<telemetry::Histogram*, epp::kClassNames.size()>, epp::kVerbNames.size()> durations_{};
  std::map<std::string, RegistrarStats> stats_;
  std::map<std::pair<bool, epp::Code>, telemetry::Value*> failures_;  // by whether a registry gave the code
};

}  // namespace eppgate::session
