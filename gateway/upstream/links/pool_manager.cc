#include "gateway/upstream/links/pool_manager.h"

#include <utility>

namespace eppgate::upstream {

void PoolManager::update(std::shared_ptr<const Topology> topology) {
  topology_ = std::move(topology);
  hello_ = epp::write_hello(topology_->envelope());
  logout_ = epp::write_logout(topology_->envelope());
  for (const auto& pool : worker_pools_) {
    if (pool) pool->update(nullptr);
  }
  for (const auto& each : topology_->pools()) {
    std::shared_ptr<const Pool> pool(topology_, each.get());
    if (worker_pools_.size() <= each->id()) worker_pools_.resize(each->id() + 1);
    auto& local = worker_pools_[each->id()];
    if (local) {
      local->update(std::move(pool));
    } else {
      local = std::make_unique<WorkerPool>(std::move(pool), shard_);
    }
  }
  wake_channels();
}

void PoolManager::wake_channels() {
  for (const auto& channel : channels_) channel->wake();
  for (auto& [key, group] : groups_) group.wake_logins();
}

void PoolManager::drain() {
  draining_ = true;
  wake_channels();
}

Channel* PoolManager::find_shared(WorkerPool& pool, const Identity& identity) {
  for (Channel* channel : group(pool.pool().id(), identity.registrar).channels) {
    const Identity& other = channel->identity();
    if (other.credentials == identity.credentials && *other.terms == *identity.terms) return channel;
  }
  return nullptr;
}

Channel& PoolManager::acquire(WorkerPool& pool, Identity identity, const core::Peer* client) {
  const bool shared = pool.settings().shared;
  Channel* channel = shared ? find_shared(pool, identity) : nullptr;
  if (channel == nullptr) {
    LinkGroup* owner = shared ? &group(pool.pool().id(), identity.registrar) : nullptr;
    channel =
        channels_
            .emplace_back(std::make_unique<Channel>(*this, pool, std::move(identity), owner, shared ? nullptr : client))
            .get();
    channel->place = std::prev(channels_.end());
  }
  channel->acquire();
  return *channel;
}

}  // namespace eppgate::upstream
