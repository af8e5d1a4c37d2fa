#pragma once

#include <memory>
#include <vector>

#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {

// A logged-in session's way to the pools: its credentials, and a channel for each pool that it has needed.
class ChannelSet {
 public:
  // Takes over the caller's hold on `home`. `former_password` is empty unless the login changed the password.
  ChannelSet(PoolManager& pools, std::shared_ptr<const config::Registrar> registrar, const core::Peer& client,
             Channel& home, core::Secret former_password);
  ChannelSet(const ChannelSet&) = delete;
  ChannelSet& operator=(const ChannelSet&) = delete;
  ~ChannelSet();

  void set_registrar(std::shared_ptr<const config::Registrar> registrar);

  [[nodiscard]] Channel& home() const { return *channels_.front(); }
  [[nodiscard]] PoolId home_id() const { return home().pool().pool().id(); }
  // Whether the configuration gives the registrar an account there.
  [[nodiscard]] bool is_entitled(const Pool& pool) const;
  // False once a replica has refused the credentials.
  [[nodiscard]] bool is_welcome(const Pool& pool);
  // Null after failing `request`, if there is no way to the pool.
  Channel* channel_for(const Pool& pool, Request& request);

 private:
  [[nodiscard]] const config::Credentials* mapped_for(const Pool& pool) const;

  PoolManager& pools_;
  std::shared_ptr<const config::Registrar> registrar_;
  const core::Peer& client_;
  core::Secret former_password_;
  std::vector<Channel*> channels_;
  std::vector<Channel*> outdated_;  // a reload changed their credentials; commands may still be on them
};

}  // namespace eppgate::upstream
