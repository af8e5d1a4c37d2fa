#include "gateway/upstream/links/pool_manager.h"

#include <utility>

#include "gateway/upstream/links/dedicated_link_pool.h"
#include "gateway/upstream/links/shared_link_pool.h"

namespace eppgate::upstream {

PoolManager::PoolManager(core::Scheduler& turns, Dialer& connector, Accounts& shared, telemetry::Shard& shard,
                         Audience audience)
    : Task(turns), dialer(connector), accounts(shared), shard_(shard), audience_(audience) {}

PoolManager::~PoolManager() = default;

void PoolManager::update(std::shared_ptr<const Topology> topology) {
  topology_ = std::move(topology);
  for (const auto& pool : worker_pools_) {
    if (pool) pool->update(nullptr);
  }
  for (const auto& each : topology_->pools()) {
    if (each->audience() != audience_) continue;
    std::shared_ptr<const Pool> pool(topology_, each.get());
    if (worker_pools_.size() <= each->id()) worker_pools_.resize(each->id() + 1);
    auto& local = worker_pools_[each->id()];
    if (local) {
      local->update(std::move(pool));
    } else {
      local = std::make_unique<WorkerPool>(std::move(pool), shard_);
      each->state->subscribe(waker());
    }
    const bool notes_writes = each->longest_read_own_writes != core::Duration();
    if (notes_writes) accounts.recent_writes.start();
    local->notes_writes_since = notes_writes ? std::min(local->notes_writes_since, now()) : core::kNever;
  }
  wake_link_pools();
}

void PoolManager::wake_link_pools() {
  for (const auto& link_pool : link_pools_) link_pool->wake();
  for (core::Task* login : logins_) login->wake();
}

void PoolManager::drain() {
  draining_ = true;
  wake_link_pools();
}

std::shared_ptr<Account> PoolManager::open_account(const Pool& pool, const std::string& id,
                                                   const config::Registrar& registrar) {
  std::shared_ptr<Account> account = accounts.open(pool.id(), id);
  account->links.set_limit(topology_->link_limit(pool, id, registrar), now());
  return account;
}

std::shared_ptr<LinkGroup> PoolManager::group(PoolId pool, const std::string& registrar) {
  const auto entry = groups_.try_emplace({pool, registrar}).first;
  std::shared_ptr<LinkGroup> held = entry->second.lock();
  if (held) return held;
  held.reset(std::make_unique<LinkGroup>().release(), [this, entry](LinkGroup* unused) {
    std::default_delete<LinkGroup>()(unused);
    groups_.erase(entry);
  });
  entry->second = held;
  return held;
}

SharedLinkPool* PoolManager::find_shared(WorkerPool& pool, const Identity& identity) {
  const std::shared_ptr<LinkGroup> links = group(pool.pool().id(), identity.registrar);
  for (SharedLinkPool* link_pool : links->link_pools) {
    const Identity& other = link_pool->identity();
    if (other.credentials == identity.credentials && other.terms->is_like(*identity.terms)) return link_pool;
  }
  return nullptr;
}

LinkPoolHandle PoolManager::acquire(WorkerPool& pool, Identity identity, const core::Peer& client) {
  if (!pool.settings().shared)
    return add(std::make_unique<DedicatedLinkPool>(*this, pool, std::move(identity), client));
  const std::shared_ptr<LinkGroup> links = group(pool.pool().id(), identity.registrar);
  for (SharedLinkPool* link_pool : links->link_pools)
    link_pool->identity().credentials == identity.credentials ? link_pool->mark_current() : link_pool->mark_outdated();
  if (SharedLinkPool* link_pool = find_shared(pool, identity)) return LinkPoolHandle(link_pool);
  return add(std::make_unique<SharedLinkPool>(*this, pool, std::move(identity)));
}

void PoolManager::remove(LinkPool& link_pool) { link_pools_.erase(link_pool.position); }

LinkPoolHandle PoolManager::add(std::unique_ptr<LinkPool> link_pool) {
  const auto position = link_pools_.insert(link_pools_.end(), std::move(link_pool));
  (*position)->position = position;
  return LinkPoolHandle(position->get());
}

}  // namespace eppgate::upstream
