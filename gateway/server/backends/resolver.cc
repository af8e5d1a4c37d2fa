#include "gateway/server/backends/resolver.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kLongestLookupInterval = 30s;
constexpr core::Duration kUrgentLookupInterval = 500ms;
constexpr std::size_t kMaxAddresses = 256;

// When every server that we know of has gone, the name most likely has new ones.
core::Duration lookup_interval(const upstream::BackendGroup& group, const config::Health& health) {
  const auto is_lost = [](const auto& backend) {
    return backend->health.reachability() == upstream::BackendHealth::State::down;
  };
  const bool is_urgent = std::ranges::all_of(group.members(), is_lost);
  return std::min(health.interval, is_urgent ? kUrgentLookupInterval : kLongestLookupInterval);
}

}  // namespace

void Resolver::update(std::shared_ptr<const upstream::Topology> topology) {
  names_.clear();
  topology_ = std::move(topology);
  for (const auto& pool : topology_->pools()) {
    for (const auto& group : pool->groups) {
      if (group->is_named()) names_[group.get()].pool = pool.get();
    }
  }
  wake();
}

void Resolver::run() {
  for (auto& [group, name] : names_) {
    wake_by(now() + kUrgentLookupInterval);
    if (name.answered_at == core::kNever) continue;
    const core::Time due = name.answered_at + lookup_interval(*group, name.pool->settings.health);
    if (name.lookup && now() < due) {
      wake_by(due);
      continue;
    }
    name.answered_at = core::kNever;
    name.lookup.emplace(loop_, group->endpoint.host, std::bind_front(&Resolver::take_answer, this, std::ref(*group)));
  }
}

void Resolver::take_answer(upstream::BackendGroup& group, std::vector<config::Address> addresses, std::string error) {
  Name& name = names_.at(&group);
  name.answered_at = now();
  wake();
  if (const auto& source = name.pool->settings.source) {
    std::erase_if(addresses, [&](const config::Address& address) { return address.is_v4() != source->is_v4(); });
    if (error.empty() && addresses.empty()) error = "it has no address of the same family as source";
  }
  // A fault in the DNS must not take servers out. Probes find those that have really gone.
  if (addresses.empty()) {
    const bool had_addresses = group.members().front()->address.has_value();
    if (had_addresses && !std::exchange(name.has_warned, true)) {
      log::warning({.pool = name.pool->name(), .backend = group.name},
                   "pool {}, backend {}: its name does not resolve, so it keeps its last addresses: {}",
                   name.pool->name(), group.name, error);
    }
    return;
  }
  name.has_warned = false;
  if (addresses.size() > kMaxAddresses) {
    std::ranges::sort(addresses);  // so that the same ones stay
    addresses.resize(kMaxAddresses);
  }
  if (!group.set_addresses(addresses)) return;
  on_change_();
  name.pool->state->announce_change();
}

}  // namespace eppgate::server
