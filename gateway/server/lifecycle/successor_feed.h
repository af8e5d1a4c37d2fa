#pragma once

#include <optional>
#include <vector>

#include "gateway/server/lifecycle/process_link.h"
#include "gateway/server/lifecycle/report.h"

namespace eppgate::server {

class Gateway;

// Keeps the process that replaces this one informed, and does what it passes on from the operator.
class SuccessorFeed final : public core::Task {
 public:
  SuccessorFeed(Gateway& gateway, core::Descriptor socket);
  ~SuccessorFeed() override;

  // What its configuration asks for. None if it has not spoken, as release 1.0.0 never does, or has gone.
  [[nodiscard]] std::optional<core::Duration> upgrade_time() const { return upgrade_time_; }
  // Sends all that has changed.
  void report();

 private:
  void run() override;
  void take(const Json& message);
  void catch_up();
  void answer(const Json& request);
  void follow(const std::vector<std::string>& registrars);

  Gateway& gateway_;
  std::shared_ptr<ProcessLink> link_;  // answers that come late hold it weakly
  std::optional<core::Duration> upgrade_time_;
  std::vector<std::uint64_t> followers_;
  telemetry::Totals told_series_;
  HitCounts told_hits_;
  std::uint64_t last_told_event_ = 0;
};

}  // namespace eppgate::server
