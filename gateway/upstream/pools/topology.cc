#include "gateway/upstream/pools/topology.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

std::shared_ptr<Backend> backend_at(const config::Endpoint& endpoint, const config::Pool& settings,
                                    const Pool* before) {
  if (before != nullptr && before->settings.protocol == settings.protocol) {
    for (const auto& backend : before->backends) {
      if (backend->endpoint == endpoint) return backend;
    }
  }
  return std::make_shared<Backend>(endpoint);
}

}  // namespace

std::shared_ptr<const epp::Menu> PoolState::menu() const {
  const std::scoped_lock lock(mutex_);
  return menu_;
}

void PoolState::set_menu(epp::Menu menu) {
  const std::scoped_lock lock(mutex_);
  menu_ = std::make_shared<const epp::Menu>(std::move(menu));
}

bool Pool::has_backend_up() const {
  return std::ranges::any_of(backends,
                             [](const auto& backend) { return backend->health == Health::up && !backend->drained; });
}

Topology::Topology(const config::Settings& settings, const Topology* previous)
    : envelope_(settings.validation.envelope), greeting_(settings.greeting) {
  if (previous != nullptr) states_ = previous->states_;
  for (const config::Pool& each : settings.pools) {
    Pool& pool = *pools_.emplace_back(std::make_unique<Pool>());
    pool.settings = each;
    pool.state = states_.try_emplace(each.name, std::make_shared<PoolState>(states_.size())).first->second;
    const Pool* before = previous != nullptr ? previous->find(each.name) : nullptr;
    for (const config::Backend& backend : each.backends)
      pool.backends.push_back(backend_at(backend.endpoint, each, before));
    by_id_.resize(states_.size());
    by_id_[pool.id()] = &pool;
  }
  for (const auto& pool : pools_) {
    if (!pool->settings.replica_of.empty()) pool->primary = find(pool->settings.replica_of);
  }
  several_registries_ = std::ranges::count_if(pools_, [](const auto& pool) { return pool->primary == pool.get(); }) > 1;
}

const Pool* Topology::find(std::string_view name) const {
  const auto state = states_.find(name);
  return state == states_.end() ? nullptr : find(state->second->id);
}

}  // namespace eppgate::upstream
