#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "gateway/upstream/accounts/credential_store.h"
#include "gateway/upstream/links/channel.h"
#include "gateway/upstream/links/transport.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

// The upstream side of one worker. It owns the channels, which outlive their sessions while they log out.
class PoolManager {
 public:
  PoolManager(core::Scheduler& turns, Dialer& connector, CredentialStore& store, telemetry::Shard& shard)
      : scheduler(turns), dialer(connector), credentials(store), shard_(shard) {}

  void update(std::shared_ptr<const Topology> topology);
  // After an operator drained a backend or paused a pool.
  void wake_channels();
  // Idle shared links log out at once from now on.
  void drain();

  [[nodiscard]] const Topology& topology() const { return *topology_; }
  [[nodiscard]] WorkerPool& pool(PoolId id) const { return *worker_pools_[id]; }
  [[nodiscard]] bool draining() const { return draining_; }
  [[nodiscard]] std::size_t channels() const { return channels_.size(); }
  [[nodiscard]] const std::string& hello() const { return hello_; }
  [[nodiscard]] const std::string& logout() const { return logout_; }

  LinkGroup& group(PoolId pool, const std::string& registrar) { return groups_[{pool, registrar}]; }
  // The registrar's shared channel for this identity, if there is one.
  Channel* find_shared(WorkerPool& pool, const Identity& identity);
  // Shared or new, as the pool's settings say. The caller must release() it.
  Channel& acquire(WorkerPool& pool, Identity identity, const core::Peer* client);
  void remove(Channel& channel) { channels_.erase(channel.place); }

  core::Scheduler& scheduler;
  Dialer& dialer;
  CredentialStore& credentials;

 private:
  telemetry::Shard& shard_;
  std::shared_ptr<const Topology> topology_;
  std::vector<std::unique_ptr<WorkerPool>> worker_pools_;  // by id
  std::map<std::pair<PoolId, std::string>, LinkGroup> groups_;
  std::list<std::unique_ptr<Channel>> channels_;
  std::string hello_;
  std::string logout_;
  bool draining_ = false;
};

}  // namespace eppgate::upstream
