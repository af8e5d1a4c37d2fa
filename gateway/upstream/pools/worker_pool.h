#pragma once

// A pool as one worker sees it: the shared state, and that worker's own load and counters.

#include <list>
#include <memory>
#include <string_view>
#include <vector>

#include "gateway/telemetry/metrics.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

struct WorkerBackend {
  std::shared_ptr<Backend> shared;
  std::string label;    // pool/address
  bool listed = false;  // a reload may drop it while links to it live on
  bool backup = false;
  double weight = 1;
  std::size_t outstanding = 0;
  double latency = 0;  // seconds, a moving average
  core::Time latency_at;
  telemetry::Value* links = nullptr;
  telemetry::Value* in_flight = nullptr;
  telemetry::Value* faults = nullptr;
  telemetry::Histogram* durations = nullptr;

  void note_reply(core::Duration took, core::Time now);
  void note_delay(core::Duration took, core::Time now);
};

using BackendList = std::vector<const WorkerBackend*>;

class WorkerPool {
 public:
  WorkerPool(std::shared_ptr<const Pool> pool, telemetry::Shard& shard);

  // Null says that a reload removed the pool; it then has no backends.
  void update(std::shared_ptr<const Pool> pool);

  [[nodiscard]] const Pool& pool() const { return *pool_; }
  [[nodiscard]] const config::Pool& settings() const { return pool_->settings; }
  [[nodiscard]] const std::vector<WorkerBackend*>& backends() const { return listed_; }
  [[nodiscard]] bool paused(core::Time now) const { return pool_->paused(now); }

  // The backends that should get new work: the healthy ones, else the healthy backups, else those not yet
  // probed. None of `excluded` counts. The list lasts until the next call.
  const std::vector<WorkerBackend*>& candidates(core::Time now, const BackendList& excluded = {});
  void rotate() { ++rotation_; }
  // The candidate with the fewest links for its weight, and not `avoid` if there is another.
  WorkerBackend* least_loaded(core::Time now, const BackendList& excluded, const WorkerBackend* avoid = nullptr);
  // What sending one more command to a backend would cost; lower is better.
  [[nodiscard]] double cost(const WorkerBackend& backend, core::Time now) const;

  // A link broke, timed out or could not be opened. Enough in a row eject the backend.
  void note_fault(WorkerBackend& backend, std::string_view cause);
  void note_login(std::string_view result);
  // Repeats may add a fifth to the traffic, beyond a reserve for the moment when a backend dies.
  void earn_retry() { retry_credit_ = std::min(retry_credit_ + 1, kRetryReserve * kCommandsPerRetry); }
  bool spend_retry();

  telemetry::Value& queued;
  telemetry::Value& unknown_outcomes;

 private:
  static constexpr std::size_t kRetryReserve = 10'000;
  static constexpr std::size_t kCommandsPerRetry = 5;

  [[nodiscard]] double weight_of(const WorkerBackend& backend, core::Time now) const;

  std::shared_ptr<const Pool> pool_;
  telemetry::Shard& shard_;
  telemetry::Value& retries_;
  std::list<WorkerBackend> backends_;
  std::vector<WorkerBackend*> listed_;
  std::vector<WorkerBackend*> candidates_;
  std::size_t rotation_ = 0;
  std::size_t retry_credit_ = kRetryReserve * kCommandsPerRetry;
};

}  // namespace eppgate::upstream
