#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "gateway/upstream/channel.h"
#include "gateway/upstream/credential_book.h"
#include "gateway/upstream/local_pool.h"
#include "gateway/upstream/transport.h"

namespace eppgate::upstream {

// The upstream side of one worker. It owns the channels, which outlive their sessions while they log out.
class Hub {
 public:
  Hub(core::Scheduler& turns, Dialer& connector, CredentialBook& credentials, telemetry::Shard& shard)
      : scheduler(turns), dialer(connector), book(credentials), shard_(shard) {}

  void update(std::shared_ptr<const Topology> topology);
  // After an operator drained a backend or paused a pool.
  void wake_channels();
  // Idle shared links log out at once from now on.
  void drain();

  [[nodiscard]] const Topology& topology() const { return *topology_; }
  [[nodiscard]] LocalPool& pool(PoolId id) const { return *pools_[id]; }
  [[nodiscard]] bool draining() const { return draining_; }
  [[nodiscard]] std::size_t channels() const { return channels_.size(); }
  [[nodiscard]] const std::string& hello() const { return hello_; }
  [[nodiscard]] const std::string& logout() const { return logout_; }

  Lender& lender(PoolId pool, const std::string& registrar) { return lenders_[{pool, registrar}]; }
  // The registrar's shared channel for this identity, if there is one.
  Channel* find_shared(LocalPool& pool, const Identity& identity);
  // Shared or new, as the pool's settings say. The caller must release() it.
  Channel& acquire(LocalPool& pool, Identity identity, const core::Peer* client);
  void remove(Channel& channel) { channels_.erase(channel.place); }

  core::Scheduler& scheduler;
  Dialer& dialer;
  CredentialBook& book;

 private:
  telemetry::Shard& shard_;
  std::shared_ptr<const Topology> topology_;
  std::vector<std::unique_ptr<LocalPool>> pools_;  // by id
  std::map<std::pair<PoolId, std::string>, Lender> lenders_;
  std::list<std::unique_ptr<Channel>> channels_;
  std::string hello_;
  std::string logout_;
  bool draining_ = false;
};

}  // namespace eppgate::upstream
