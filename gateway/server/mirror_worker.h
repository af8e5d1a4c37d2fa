#pragma once

#include <atomic>
#include <thread>

#include "gateway/server/backends/dialer.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::mirror {
class Mirrors;
}

namespace eppgate::session {
struct SharedState;
}

namespace eppgate::server {

// The thread of the mirrors. Its priority is low, so on a busy machine copies are shed before commands are slowed.
class MirrorWorker {
 public:
  MirrorWorker(session::SharedState& shared, AbandonedSessions& abandoned, telemetry::Shard& shard,
               std::shared_ptr<const Snapshot> snapshot);
  MirrorWorker(const MirrorWorker&) = delete;
  MirrorWorker& operator=(const MirrorWorker&) = delete;
  ~MirrorWorker();

  // All are for the main loop.
  void post(std::function<void(mirror::Mirrors&)> job);
  void update(std::shared_ptr<const Snapshot> snapshot);
  // Once no more copies can come. It has a moment to send the rest and to log out, or `timeout` where some mirror gets
  // transforms. Only a shorter timeout than before changes anything.
  void drain(core::Duration timeout);
  [[nodiscard]] bool is_drained() const { return is_drained_; }

 private:
  void shorten_drain();
  void look_at_drain();

  net::Loop loop_;
  std::shared_ptr<const Snapshot> snapshot_;
  SocketDialer dialer_;
  std::unique_ptr<mirror::Mirrors> mirrors_;
  core::Callback drain_watch_;
  std::atomic<core::Duration> drain_timeout_{core::Duration::max()};
  core::Time drain_deadline_ = core::kNever;
  std::atomic<bool> is_drained_{false};
  std::thread thread_;
};

}  // namespace eppgate::server
