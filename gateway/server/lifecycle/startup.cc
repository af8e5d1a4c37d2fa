#include "gateway/server/lifecycle/startup.h"

#include <algorithm>
#include <utility>

#include "gateway/policy/fleet/fleet.h"
#include "gateway/server/gateway.h"
#include "gateway/server/lifecycle/predecessor.h"
#include "gateway/server/lifecycle/service_manager.h"
#include "gateway/server/lifecycle/successor.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

constexpr core::Duration kWaitForRedis = std::chrono::seconds(3);
constexpr core::Duration kQuietWaitForPools = std::chrono::seconds(2);

}  // namespace

void Startup::begin(core::Time now) {
  redis_deadline_ = now + kWaitForRedis;
  name_awaited_pool_at_ = now + kQuietWaitForPools;
}

// Limits must hold from the first command, and a predecessor serves on until we can.
bool Startup::may_serve(core::Time now) {
  const auto snapshot = gateway_.snapshot();
  if (const upstream::Pool* pool = awaited_pool(*snapshot->config->topology)) {
    if (now < name_awaited_pool_at_) return false;
    name_awaited_pool_at_ = core::kNever;
    log::warning({.pool = pool->name()}, "pool {}: the new process waits for its greeting before it takes over",
                 pool->name());
    return false;
  }
  if (predecessor_ != nullptr && !predecessor_->has_caught_up()) return false;
  if (line_to_predecessor_ && gateway_.shared().greeter.version() == 0) return false;
  if (gateway_.fleet() == nullptr || gateway_.fleet()->has_loaded_blocks()) return true;
  if (now < redis_deadline_) return false;
  log::warning("starting without Redis, after waiting {} for it", config::text_of(kWaitForRedis));
  return true;
}

void Startup::report_ready() {
  line_to_predecessor_ ? Successor::report_ready(std::move(line_to_predecessor_)) : notify_service_manager("READY=1");
}

// A pool that has not greeted is missing from our greeting, and sessions that begin meanwhile could not use its
// objects.
const upstream::Pool* Startup::awaited_pool(const upstream::Topology& topology) const {
  if (!line_to_predecessor_) return nullptr;
  const auto is_down = [](const auto& backend) {
    return backend->health.reachability() == upstream::BackendHealth::State::down;
  };
  for (const auto& pool : topology.pools()) {
    // Release 1.0.0 does not say which are up.
    const bool was_up = predecessor_ != nullptr ? std::ranges::count(predecessor_->pools_up(), pool->name()) != 0
                                                : !std::ranges::all_of(pool->backends(), is_down);
    if (was_up && !pool->is_mirror() && !pool->state->services()) return pool.get();
  }
  return nullptr;
}

}  // namespace eppgate::server
