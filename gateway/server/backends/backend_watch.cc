#include "gateway/server/backends/backend_watch.h"

#include <utility>

namespace eppgate::server {

BackendWatch::BackendWatch(net::Loop& loop, AbandonedSessions& abandoned, upstream::Greeter& greeter,
                           std::shared_ptr<const Snapshot> snapshot, std::function<void()> on_new_addresses)
    : snapshot_(std::move(snapshot)),
      dialer_(loop, abandoned, snapshot_),
      prober_(loop.scheduler(), dialer_, &greeter),
      resolver_(loop,
                [this, tell = std::move(on_new_addresses)] {
                  prober_.update(snapshot_->config->topology);
                  tell();
                }),
      sweeper_(loop, abandoned) {}

void BackendWatch::update(const std::shared_ptr<const Snapshot>& next) {
  snapshot_ = next;
  dialer_.update(next);
  sweeper_.update(next);
  resolver_.update(next->config->topology);
  prober_.update(next->config->topology);
}

}  // namespace eppgate::server
