#pragma once

#include <list>
#include <memory>
#include <string_view>

#include "gateway/upstream/pools/balancer.h"

namespace eppgate::upstream {

// A pool as one worker sees it: the shared state, and that worker's own backends and counters.
class WorkerPool {
 public:
  WorkerPool(std::shared_ptr<const Pool> pool, telemetry::Shard& shard);

  // Null says that a reload removed the pool; it then has no backends.
  void update(std::shared_ptr<const Pool> pool);

  [[nodiscard]] const Pool& pool() const { return *pool_; }
  [[nodiscard]] const config::Pool& settings() const { return pool_->settings; }
  // Nobody could resume a pool that a reload has removed.
  [[nodiscard]] bool paused(core::Time now) const { return is_listed_ && pool_->paused(now); }
  [[nodiscard]] Balancer& balancer() { return balancer_; }
  // How long a backend may take to show that it is alive, where another could be asked.
  [[nodiscard]] core::Duration greeting_timeout_for(const WorkerBackend& backend) const;

  // A link broke, timed out or could not be opened.
  void note_fault(WorkerBackend& backend, std::string_view cause);
  // A command or a login failed through no fault of its sender's.
  void note_failure(WorkerBackend& backend, BackendHealth::Record& record, BackendHealth::Failure failure,
                    core::Time now);
  // Whether the configuration says that its backends work in order, and none has shown otherwise.
  [[nodiscard]] bool keeps_order() const {
    return settings().keeps_order && !pool_->state->has_answered_out_of_order.load(std::memory_order_relaxed);
  }
  void note_reply_out_of_order(const WorkerBackend& backend);
  // Whether a reply of late could not be paired with its command, so that links take one at a time.
  [[nodiscard]] bool omits_transactions(core::Time now) const { return now < omits_transactions_until_; }
  void note_unpaired_reply(const WorkerBackend& backend, core::Time now);
  void note_login(std::string_view result);
  // The commands of one merged check.
  void note_merged_checks(std::size_t answered, std::size_t repeated);
  // Repeats may add a fifth to the traffic, beyond a reserve for the moment when a backend dies.
  void earn_retry() { retry_credit_ = std::min(retry_credit_ + 1, kRetryReserve * kCommandsPerRetry); }
  bool spend_retry();

  // From when this worker has noted writes here, for the replicas. Of earlier ones it knows nothing.
  core::Time notes_writes_since = core::kNever;
  telemetry::Value& queued;
  telemetry::Value& unknown_outcomes;

 private:
  static constexpr std::size_t kRetryReserve = 10'000;
  static constexpr std::size_t kCommandsPerRetry = 5;

  WorkerBackend& add_backend(const std::shared_ptr<Backend>& shared);

  std::shared_ptr<const Pool> pool_;
  bool is_listed_ = false;
  telemetry::Shard& shard_;
  telemetry::Value& retries_;
  std::list<WorkerBackend> backends_;
  Balancer balancer_;
  core::Time omits_transactions_until_;
  std::size_t retry_credit_ = kRetryReserve * kCommandsPerRetry;
};

}  // namespace eppgate::upstream
