#include "gateway/upstream/pools/worker_pool.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

constexpr core::Duration kGraceAfterPause = 10s;
constexpr double kLatencySmoothing = 0.2;
constexpr double kLatencyFadeSeconds = 2;  // a slow backend that gets no work is tried again as its record fades
constexpr double kLatencyFloorSeconds = 50e-6;
constexpr double kSlowStartFloor = 0.1;

}  // namespace

void WorkerBackend::note_delay(core::Duration took, core::Time now) {
  latency += kLatencySmoothing * (Seconds(took).count() - latency);
  latency_at = now;
}

void WorkerBackend::note_reply(core::Duration took, core::Time now) {
  note_delay(took, now);
  durations->observe(took);
  if (shared->faults.load(std::memory_order_relaxed) != 0) shared->faults = 0;
}

WorkerPool::WorkerPool(std::shared_ptr<const Pool> pool, telemetry::Shard& shard)
    : queued(shard.value(telemetry::kQueuedCommands, {pool->name()})),
      unknown_outcomes(shard.value(telemetry::kUnknownOutcomes, {pool->name()})),
      shard_(shard),
      retries_(shard.value(telemetry::kRetries, {pool->name()})) {
  update(std::move(pool));
}

void WorkerPool::update(std::shared_ptr<const Pool> pool) {
  for (WorkerBackend* backend : std::exchange(listed_, {})) backend->listed = false;
  if (!pool) return;
  pool_ = std::move(pool);
  for (std::size_t i = 0; i < pool_->backends.size(); ++i) {
    const auto& shared = pool_->backends[i];
    auto backend = std::ranges::find(backends_, shared, &WorkerBackend::shared);
    if (backend == backends_.end()) {
      const telemetry::Labels labels{pool_->name(), shared->name};
      backend = backends_.insert(backend, {.shared = shared,
                                           .label = pool_->name() + '/' + shared->name,
                                           .links = &shard_.value(telemetry::kBackendLinks, labels),
                                           .in_flight = &shard_.value(telemetry::kBackendInFlight, labels),
                                           .faults = &shard_.value(telemetry::kBackendFaults, labels),
                                           .durations = &shard_.histogram(telemetry::kBackendDuration, labels)});
    }
    backend->listed = true;
    backend->backup = settings().backends[i].backup;
    backend->weight = static_cast<double>(settings().backends[i].weight);
    listed_.push_back(&*backend);
  }
}

const std::vector<WorkerBackend*>& WorkerPool::candidates(core::Time now, const BackendList& excluded) {
  constexpr int kUnusable = 4;
  const auto rank_of = [&](const WorkerBackend& backend) {
    if (backend.shared->drained.load(std::memory_order_relaxed) || std::ranges::count(excluded, &backend) != 0)
      return kUnusable;
    const Health health = backend.shared->health.load(std::memory_order_relaxed);
    if (health == Health::up) return backend.backup ? 1 : 0;
    // After a pause the registry has likely just restarted, and the probes have yet to notice.
    const core::Time resumed = pool_->state->paused_until;
    if (health == Health::down && (resumed == core::Time() || now > resumed + kGraceAfterPause)) return kUnusable;
    return backend.backup ? 3 : 2;
  };
  int best = kUnusable - 1;
  candidates_.clear();
  for (WorkerBackend* backend : listed_) {
    const int rank = rank_of(*backend);
    if (rank < best) candidates_.clear();
    if (rank <= best) candidates_.push_back(backend);
    best = std::min(best, rank);
  }
  // Ties go to the first, so each takes its turn at being first.
  if (candidates_.size() > 1)
    std::ranges::rotate(candidates_, candidates_.begin() + static_cast<std::ptrdiff_t>(rotation_ % candidates_.size()));
  return candidates_;
}

WorkerBackend* WorkerPool::least_loaded(core::Time now, const BackendList& excluded, const WorkerBackend* avoid) {
  if (avoid != nullptr) {
    BackendList without = excluded;
    without.push_back(avoid);
    if (WorkerBackend* other = least_loaded(now, without)) return other;
  }
  rotate();
  const auto& usable = candidates(now, excluded);
  const auto load = [&](const WorkerBackend* backend) {
    return static_cast<double>(backend->shared->links + 1) / weight_of(*backend, now);
  };
  return usable.empty() ? nullptr : *std::ranges::min_element(usable, {}, load);
}

double WorkerPool::weight_of(const WorkerBackend& backend, core::Time now) const {
  const core::Time recovered = backend.shared->recovered_at.load(std::memory_order_relaxed);
  const core::Duration ramp = settings().health.slow_start;
  if (recovered == core::Time() || ramp == 0s || now >= recovered + ramp) return backend.weight;
  return backend.weight * std::max(kSlowStartFloor, Seconds(now - recovered) / ramp);
}

double WorkerPool::cost(const WorkerBackend& backend, core::Time now) const {
  const double load = static_cast<double>(backend.outstanding + 1) / weight_of(backend, now);
  if (settings().balance == config::Balance::least_outstanding) return load;
  const double idle = backend.outstanding == 0 ? Seconds(now - backend.latency_at).count() / kLatencyFadeSeconds : 0;
  return load * (kLatencyFloorSeconds + backend.latency / (1 + idle * idle * 16));
}

void WorkerPool::note_fault(WorkerBackend& backend, std::string_view cause) {
  backend.faults->add();
  Backend& shared = *backend.shared;
  const std::size_t faults = ++shared.faults;
  const bool noteworthy = faults <= settings().health.fall;
  log::at(noteworthy ? log::Level::warning : log::Level::debug, "pool {}, backend {}: {}", pool_->name(), shared.name,
          cause);
  // Only probes may take down the last backend: one registrar could provoke these faults.
  const auto is_another_up = [&](const WorkerBackend* other) {
    return other != &backend && other->shared->health == Health::up && !other->shared->drained;
  };
  if (faults >= settings().health.fall && std::ranges::any_of(listed_, is_another_up) &&
      shared.health.exchange(Health::down) != Health::down) {
    log::warning("pool {}, backend {}: ejected after {} faults in a row", pool_->name(), shared.name, faults);
  }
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
