#pragma once

#include <functional>
#include <memory>

#include "gateway/server/backends/dialer.h"
#include "gateway/server/backends/logout_sweeper.h"
#include "gateway/server/backends/resolver.h"
#include "gateway/upstream/pools/prober.h"

namespace eppgate::server {

// What the main loop does at backends: it resolves their names, probes them, and logs out abandoned HTTP sessions.
class BackendWatch {
 public:
  // Nothing happens before the first update.
  BackendWatch(net::Loop& loop, AbandonedSessions& abandoned, upstream::Greeter& greeter,
               std::shared_ptr<const Snapshot> snapshot, std::function<void()> on_new_addresses);

  void update(const std::shared_ptr<const Snapshot>& next);

 private:
  std::shared_ptr<const Snapshot> snapshot_;
  SocketDialer dialer_;
  upstream::Prober prober_;
  Resolver resolver_;
  LogoutSweeper sweeper_;
};

}  // namespace eppgate::server
