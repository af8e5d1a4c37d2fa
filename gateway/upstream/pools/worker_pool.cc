#include "gateway/upstream/pools/worker_pool.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::upstream {

WorkerPool::WorkerPool(std::shared_ptr<const Pool> pool, telemetry::Shard& shard)
    : queued(shard.value(telemetry::kQueuedCommands, {pool->name()})),
      unknown_outcomes(shard.value(telemetry::kUnknownOutcomes, {pool->name()})),
      shard_(shard),
      retries_(shard.value(telemetry::kRetries, {pool->name()})) {
  update(std::move(pool));
}

void WorkerPool::update(std::shared_ptr<const Pool> pool) {
  for (WorkerBackend& backend : backends_) backend.listed = false;
  is_listed_ = pool != nullptr;
  if (!pool) return balancer_.update(*pool_, {});
  pool_ = std::move(pool);
  std::vector<WorkerBackend*> listed;
  for (std::size_t i = 0; i < pool_->groups.size(); ++i) {
    for (const auto& shared : pool_->groups[i]->members()) {
      const auto known = std::ranges::find(backends_, shared, &WorkerBackend::shared);
      WorkerBackend& backend = known != backends_.end() ? *known : add_backend(shared);
      backend.listed = true;
      backend.backup = settings().backends[i].backup;
      backend.weight = static_cast<double>(settings().backends[i].weight);
      listed.push_back(&backend);
    }
  }
  balancer_.update(*pool_, std::move(listed));
}

// Commands point to entries, so none is ever freed. A name's addresses may change without end, so its oldest is reused.
WorkerBackend& WorkerPool::add_backend(const std::shared_ptr<Backend>& shared) {
  constexpr std::ptrdiff_t kKeptSpares = 64;
  const auto current = pool_->backends();
  const auto is_spare = [&](const WorkerBackend& each) {
    return each.shared->name == shared->name && each.shared->links == 0 &&
           std::ranges::count(current, each.shared) == 0;
  };
  if (std::ranges::count_if(backends_, is_spare) > kKeptSpares) {
    backends_.splice(backends_.end(), backends_, std::ranges::find_if(backends_, is_spare));
  } else {
    backends_.emplace_back();
  }
  const telemetry::Labels labels{pool_->name(), shared->name};
  return backends_.back() = {.shared = shared,
                             .label = pool_->name() + '/' + shared->name,
                             .links = &shard_.value(telemetry::kBackendLinks, labels),
                             .in_flight = &shard_.value(telemetry::kBackendInFlight, labels),
                             .faults = &shard_.value(telemetry::kBackendFaults, labels),
                             .durations = &shard_.histogram(telemetry::kBackendDuration, labels)};
}

core::Duration WorkerPool::greeting_timeout_for(const WorkerBackend& backend) const {
  return std::clamp(3 * backend.health().answer_time(), settings().connect_timeout, pool_->longest_silence());
}

void WorkerPool::note_fault(WorkerBackend& backend, std::string_view cause) {
  backend.faults->add();
  backend.health().request_probe();
  const bool is_news = backend.health().reachability() != BackendHealth::State::down;
  log::at(is_news ? log::Level::warning : log::Level::debug, backend.shared->log_fields(), "{}: {}",
          backend.shared->title, cause);
}

void WorkerPool::note_failure(WorkerBackend& backend, BackendHealth::Record& record, BackendHealth::Failure failure,
                              core::Time now) {
  failure.others_are_served = std::ranges::any_of(balancer_.backends(), [&](const WorkerBackend* each) {
    return each->health().serves_others(record.registrar(), failure.sent_at);
  });
  bool has_changed = backend.health().note_failure(record, failure, settings(), now);
  if (!failure.has_alternative && backend.health().is_failing(record, failure.work, settings().health)) {
    for (const WorkerBackend* other : balancer_.backends()) {
      if (other != &backend && other->health().hasten_trial(record.registrar(), now)) has_changed = true;
    }
  }
  if (has_changed) pool_->state->announce_change();
}

void WorkerPool::note_reply_out_of_order(const WorkerBackend& backend) {
  if (!keeps_order() || pool_->state->has_answered_out_of_order.exchange(true)) return;
  log::warning(
      backend.shared->log_fields(),
      "{}: it answered out of order though its pool has keeps_order, so transforms now travel alone; remove that key",
      backend.shared->title);
}

void WorkerPool::note_unpaired_reply(const WorkerBackend& backend, core::Time now) {
  omits_transactions_until_ = now + std::chrono::minutes(1);
  log::warning(
      backend.shared->log_fields(),
      "{}: a reply lacks the clTRID of its command, so for a minute the pool's links take one command at a time",
      backend.shared->title);
}

void WorkerPool::note_merged_checks(std::size_t answered, std::size_t repeated) {
  shard_.value(telemetry::kMergedChecks, {pool_->name(), "answered"}).add(static_cast<std::int64_t>(answered));
  shard_.value(telemetry::kMergedChecks, {pool_->name(), "repeated"}).add(static_cast<std::int64_t>(repeated));
}

void WorkerPool::note_login(std::string_view result) {
  shard_.value(telemetry::kBackendLogins, {pool_->name(), std::string(result)}).add();
}

bool WorkerPool::spend_retry() {
  if (retry_credit_ < kCommandsPerRetry) return false;
  retry_credit_ -= kCommandsPerRetry;
  retries_.add();
  return true;
}

}  // namespace eppgate::upstream
