#include "gateway/upstream/links/pool_manager.h"

#include <utility>

#include "gateway/upstream/links/dedicated_channel.h"

namespace eppgate::upstream {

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
  }
  wake_channels();
}

void PoolManager::wake_channels() {
  for (const auto& channel : channels_) channel->wake();
  for (core::Task* login : logins_) login->wake();
}

void PoolManager::drain() {
  draining_ = true;
  wake_channels();
}

std::shared_ptr<Account> PoolManager::open_account(const Pool& pool, const std::string& id,
                                                   const config::Registrar& registrar) {
  std::shared_ptr<Account> account = accounts.open(pool.id(), id);
  account->links.set_limit(topology_->link_limit(pool, id, registrar), now());
  return account;
}

SharedChannel* PoolManager::find_shared(WorkerPool& pool, const Identity& identity) {
  for (SharedChannel* channel : group(pool.pool().id(), identity.registrar).channels) {
    const Identity& other = channel->identity();
    if (other.credentials == identity.credentials && other.terms->is_like(*identity.terms)) return channel;
  }
  return nullptr;
}

Channel::Handle PoolManager::acquire(WorkerPool& pool, Identity identity, const core::Peer& client) {
  if (!pool.settings().shared) return add(std::make_unique<DedicatedChannel>(*this, pool, std::move(identity), client));
  LinkGroup& links = group(pool.pool().id(), identity.registrar);
  for (SharedChannel* channel : links.channels)
    channel->identity().credentials == identity.credentials ? channel->mark_current() : channel->mark_outdated();
  if (SharedChannel* channel = find_shared(pool, identity)) return Channel::Handle(channel);
  return add(std::make_unique<SharedChannel>(*this, pool, std::move(identity), links));
}

Channel::Handle PoolManager::add(std::unique_ptr<Channel> channel) {
  const auto position = channels_.insert(channels_.end(), std::move(channel));
  (*position)->position = position;
  return Channel::Handle(position->get());
}

}  // namespace eppgate::upstream
