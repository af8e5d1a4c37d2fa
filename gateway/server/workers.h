#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "gateway/core/scheduler.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::session {
struct SharedState;
}

namespace eppgate::https {
class SessionIndex;
}

namespace eppgate::server {

class AbandonedSessions;
class Worker;
struct Admitted;
struct Snapshot;

// All the workers, as other threads see them.
class Workers {
 public:
  // Starts as many as the snapshot asks for.
  Workers(session::SharedState& shared, AbandonedSessions& abandoned, const std::shared_ptr<const Snapshot>& snapshot);
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;
  ~Workers();

  [[nodiscard]] std::size_t size() const { return workers_.size(); }
  [[nodiscard]] std::size_t connections() const;
  [[nodiscard]] bool are_drained() const;
  void add_counts_to(telemetry::Totals& totals, telemetry::Families families) const;

  // The least loaded takes it.
  void take(Admitted connection);
  void post_to_all(const std::function<void(Worker&)>& job);

  // Each is posted to all, and Worker says what it does.
  void update(const std::shared_ptr<const Snapshot>& snapshot);
  void drain(core::Duration spread);
  void drain_https();
  void end_sessions();
  void end_paused_sessions();

 private:
  std::unique_ptr<https::SessionIndex> cookies_;
  std::vector<std::unique_ptr<Worker>> workers_;
};

}  // namespace eppgate::server
