#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "gateway/upstream/links/identity.h"
#include "gateway/upstream/links/link_pool_handle.h"
#include "gateway/upstream/pools/transport.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

class SharedLinkPool;
struct LinkGroup;

// The upstream side of one worker. It owns the link pools, which outlive their sessions while they log out.
class PoolManager final : public core::Task {
 public:
  PoolManager(core::Scheduler& turns, Dialer& connector, Accounts& shared, telemetry::Shard& shard,
              Audience audience = Audience::registrars);
  ~PoolManager() override;

  void update(std::shared_ptr<const Topology> topology);
  // After a backend's health has changed, or an operator has drained one or paused a pool.
  void wake_link_pools();
  // Idle shared links log out at once from now on.
  void drain();
  // `login` is woken with the link pools, until it is removed.
  void add_login(core::Task& login) { logins_.push_back(&login); }
  void remove_login(core::Task& login) { logins_.remove(&login); }

  [[nodiscard]] const Topology& topology() const { return *topology_; }
  [[nodiscard]] WorkerPool& pool(PoolId id) const { return *worker_pools_[id]; }
  [[nodiscard]] bool draining() const { return draining_; }
  [[nodiscard]] std::size_t link_pools() const { return link_pools_.size(); }

  [[nodiscard]] std::size_t groups() const { return groups_.size(); }
  // It lasts for as long as it is held.
  std::shared_ptr<LinkGroup> group(PoolId pool, const std::string& registrar);
  // The account `id` at the pool, with the link limit that `registrar` has there.
  std::shared_ptr<Account> open_account(const Pool& pool, const std::string& id, const config::Registrar& registrar);
  // The registrar's shared link pool for this identity, if there is one.
  SharedLinkPool* find_shared(WorkerPool& pool, const Identity& identity);
  // Shared or new, as the pool's settings say.
  LinkPoolHandle acquire(WorkerPool& pool, Identity identity, const core::Peer& client);
  void remove(LinkPool& link_pool);

  Dialer& dialer;
  Accounts& accounts;

 private:
  void run() override { update(topology_); }
  LinkPoolHandle add(std::unique_ptr<LinkPool> link_pool);

  telemetry::Shard& shard_;
  const Audience audience_;
  std::shared_ptr<const Topology> topology_;
  std::vector<std::unique_ptr<WorkerPool>> worker_pools_;  // by id
  std::map<std::pair<PoolId, std::string>, std::weak_ptr<LinkGroup>> groups_;
  std::list<std::unique_ptr<LinkPool>> link_pools_;
  std::list<core::Task*> logins_;
  bool draining_ = false;
};

}  // namespace eppgate::upstream
