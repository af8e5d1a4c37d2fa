#include "gateway/upstream/pools/balancer.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

constexpr core::Duration kGraceAfterPause = 10s;
constexpr double kLatencyFadeSeconds = 2;  // a slow backend that gets no work is tried again as its record fades
constexpr double kLatencyFloorSeconds = 50e-6;
constexpr double kSlowStartFloor = 0.1;

}  // namespace

void Balancer::update(const Pool& pool, std::vector<WorkerBackend*> backends) {
  pool_ = &pool;
  backends_ = std::move(backends);
}

Standing Balancer::standing_of(const WorkerBackend& backend, const Demand& demand) const {
  const BackendHealth& health = backend.health();
  Standing standing = health.standing(demand.registrar, demand.kind, demand.now);
  if (standing == Standing::down) {
    // After a pause the registry has likely just restarted, and the probes have yet to notice.
    const core::Time resumed = pool_->state->paused_until;
    return resumed != core::Time() && demand.now <= resumed + kGraceAfterPause ? Standing::unprobed : standing;
  }
  if (demand.needs_login)
    standing = std::max(standing, health.standing(demand.registrar, epp::Class::session, demand.now));
  return standing == Standing::trial && demand.is_repeat ? Standing::recovering : standing;
}

Balancer::Rank Balancer::rank_of(const WorkerBackend& backend, const Demand& demand) const {
  if (!backend.listed || backend.shared->drained.load(std::memory_order_relaxed)) return Rank::unusable;
  switch (standing_of(backend, demand)) {
    case Standing::healthy:
    case Standing::trial:
      return backend.backup ? Rank::healthy_backup : Rank::healthy;
    case Standing::unprobed:
      return backend.backup ? Rank::unprobed_backup : Rank::unprobed;
    case Standing::recovering:
      return Rank::recovering;
    case Standing::ejected:
      return pool_->is_replica() ? Rank::unusable : Rank::ejected;
    case Standing::down:
      break;
  }
  return Rank::unusable;
}

const std::vector<WorkerBackend*>& Balancer::next_candidates(const Demand& demand, LastResort last_resort,
                                                             const BackendList& excluded) {
  Rank best = last_resort == LastResort::yes ? Rank::ejected : Rank::unprobed_backup;
  candidates_.clear();
  for (WorkerBackend* backend : backends_) {
    if (std::ranges::count(excluded, backend) != 0) continue;
    const Rank rank = rank_of(*backend, demand);
    if (rank < best) candidates_.clear();
    if (rank <= best) candidates_.push_back(backend);
    best = std::min(best, rank);
  }
  if (candidates_.size() > 1) {
    const auto first = static_cast<std::ptrdiff_t>(++rotation_ % candidates_.size());
    std::ranges::rotate(candidates_, candidates_.begin() + first);
  }
  return candidates_;
}

WorkerBackend* Balancer::next_for_login(const Demand& demand, LastResort last_resort, const BackendList& excluded) {
  const auto& candidates = next_candidates(demand, last_resort, excluded);
  const auto load = [&](const WorkerBackend* backend) {
    if (standing_of(*backend, demand) == Standing::trial) return 0.0;
    return static_cast<double>(backend->shared->links + 1) / weight_of(*backend, demand.now);
  };
  return candidates.empty() ? nullptr : *std::ranges::min_element(candidates, {}, load);
}

bool Balancer::has_candidate(const Demand& demand, const BackendList& excluded) const {
  return std::ranges::any_of(backends_, [&](const WorkerBackend* backend) {
    return std::ranges::count(excluded, backend) == 0 && rank_of(*backend, demand) < Rank::recovering;
  });
}

bool Balancer::has_alternative(const WorkerBackend& backend, const Demand& demand) const {
  return pool_->is_replica() || std::ranges::any_of(backends_, [&](const WorkerBackend* other) {
           return other != &backend && rank_of(*other, demand.with_login()) <= Rank::recovering;
         });
}

bool Balancer::should_avoid(const WorkerBackend& backend, const Demand& demand) const {
  const Rank own = rank_of(backend, demand);
  if (own < Rank::recovering) return false;
  if (!backend.listed || (pool_->is_replica() && own == Rank::unusable)) return true;
  return std::ranges::any_of(backends_, [&](const WorkerBackend* other) {
    // After a pause, one that is down is worth a login. It is not worth the link that came of that login's failure.
    const bool is_down = other->health().reachability() == BackendHealth::State::down;
    return rank_of(*other, demand.with_login()) < own && (!is_down || own == Rank::unusable);
  });
}

bool Balancer::should_leave(const WorkerBackend& backend, std::string_view registrar, core::Time now) const {
  const Demand demand{registrar, epp::Class::query, now};
  return rank_of(backend, demand) > Rank::recovering && should_avoid(backend, demand);
}

double Balancer::weight_of(const WorkerBackend& backend, core::Time now) const {
  const core::Time recovered = backend.health().recovered_at();
  const core::Duration ramp = pool_->settings.health.slow_start;
  if (recovered == core::Time() || ramp == 0s || now >= recovered + ramp) return backend.weight;
  return backend.weight * std::max(kSlowStartFloor, Seconds(now - recovered) / ramp);
}

double Balancer::cost(const WorkerBackend& backend, const Demand& demand) const {
  if (standing_of(backend, demand) == Standing::trial) return 0;
  const double load = static_cast<double>(backend.outstanding + 1) / weight_of(backend, demand.now);
  if (pool_->settings.balance == config::Balance::least_outstanding) return load;
  const double idle =
      backend.outstanding == 0 ? Seconds(demand.now - backend.latency_at).count() / kLatencyFadeSeconds : 0;
  return load * (kLatencyFloorSeconds + backend.latency / (1 + idle * idle * 16));
}

}  // namespace eppgate::upstream
