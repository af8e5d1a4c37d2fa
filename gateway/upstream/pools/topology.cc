#include "gateway/upstream/pools/topology.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

std::shared_ptr<BackendGroup> group_at(const config::Endpoint& endpoint, const config::Pool& settings,
                                       const Pool* before) {
  if (before != nullptr && before->settings.protocol == settings.protocol) {
    for (const auto& group : before->groups) {
      if (group->endpoint == endpoint) return group;
    }
  }
  return std::make_shared<BackendGroup>(settings.name, endpoint);
}

}  // namespace

std::shared_ptr<const epp::Services> PoolState::services() const {
  const std::scoped_lock lock(mutex_);
  return services_;
}

void PoolState::set_services(epp::Services services) {
  const std::scoped_lock lock(mutex_);
  services_ = std::make_shared<const epp::Services>(std::move(services));
}

void PoolState::announce_change() const {
  const std::scoped_lock lock(mutex_);
  for (const core::Waker& worker : workers_) worker.wake();
}

void PoolState::subscribe(core::Waker worker) {
  const std::scoped_lock lock(mutex_);
  workers_.push_back(std::move(worker));
}

std::vector<std::shared_ptr<Backend>> Pool::backends() const {
  std::vector<std::shared_ptr<Backend>> all;
  for (const auto& group : groups) std::ranges::move(group->members(), std::back_inserter(all));
  return all;
}

bool Pool::has_backend_up() const {
  return std::ranges::any_of(backends(), [](const auto& backend) {
    return backend->health.reachability() == BackendHealth::State::up && !backend->drained;
  });
}

std::string Pool::describe_no_greeting(bool is_connected, core::Duration waited) const {
  if (!is_connected) return "cannot connect: no answer within " + config::text_of(waited);
  const auto has_answered = [](const auto& backend) { return backend->health.answer_time() != core::Duration(); };
  const bool may_expect_tls = !settings.tls && std::ranges::none_of(backends(), has_answered);
  return "no greeting within " + config::text_of(waited) + (may_expect_tls ? "; does it expect TLS?" : "");
}

std::string Pool::advice_on_hang_up() const {
  const bool sends_long_headers = settings.send_proxy == config::SendProxy::full;
  return sends_long_headers ? "; if it takes only short PROXY headers, set send_proxy: address" : "";
}

Topology::Topology(const config::Settings& settings, const Topology* previous, std::vector<std::string> own_extensions)
    : envelope_(settings.validation.envelope),
      greeting_(settings.greeting),
      own_extensions_(std::move(own_extensions)) {
  if (previous != nullptr) states_ = previous->states_;
  for (const config::Pool& each : settings.pools) {
    Pool& pool = *pools_.emplace_back(std::make_unique<Pool>());
    pool.settings = each;
    pool.envelope = envelope_;
    pool.state = states_.try_emplace(each.name, std::make_shared<PoolState>(states_.size())).first->second;
    const Pool* before = previous != nullptr ? previous->find(each.name) : nullptr;
    for (const config::Backend& backend : each.backends)
      pool.groups.push_back(group_at(backend.endpoint, each, before));
    by_id_.resize(states_.size());
    by_id_[pool.id()] = &pool;
  }
  for (const auto& pool : pools_) {
    if (pool->settings.replica_of.empty()) continue;
    Pool& primary = **std::ranges::find(pools_, pool->settings.replica_of, &Pool::name);
    pool->primary = &primary;
    const core::Duration window = pool->settings.read_own_writes;
    if (window == core::Duration()) continue;
    primary.longest_read_own_writes = std::max(primary.longest_read_own_writes, window);
    primary.shortest_read_own_writes = std::min(primary.shortest_read_own_writes, window);
  }
  several_registries_ = std::ranges::count_if(pools_, &Pool::is_registry) > 1;
  for (const config::Listener& listener : settings.listeners) {
    listeners_session_caps_ += listener.per_registrar.value_or(0);
    if (!listener.per_registrar) usual_session_cap_ = settings.sessions.per_registrar;
  }
  for (const auto& registrar : settings.registrars) {
    for (const auto& [pool, credentials] : registrar->credentials)
      mapped_session_caps_[{pool, credentials.id.empty() ? registrar->id : credentials.id}] +=
          session_cap_of(*registrar);
  }
}

std::size_t Topology::session_cap_of(const config::Registrar& registrar) const {
  return (usual_session_cap_ ? registrar.max_sessions.value_or(*usual_session_cap_) : 0) + listeners_session_caps_;
}

std::size_t Topology::link_limit(const Pool& pool, const std::string& id, const config::Registrar& registrar) const {
  const auto mapped = mapped_session_caps_.find({pool.primary->name(), id});
  const std::size_t sessions = mapped != mapped_session_caps_.end() ? mapped->second : session_cap_of(registrar);
  return pool.settings.max_links.value_or(std::max<std::size_t>(sessions, 1));
}

const Pool* Topology::find(std::string_view name) const {
  const auto state = states_.find(name);
  return state == states_.end() ? nullptr : find(state->second->id);
}

}  // namespace eppgate::upstream
