#pragma once

#include <thread>

#include "gateway/mirror/mirrors.h"
#include "gateway/server/backends/dialer.h"
#include "gateway/session/context.h"

namespace eppgate::server {

// The thread of the mirrors. Its priority is low, so on a busy machine copies are shed before commands are slowed.
class MirrorWorker {
 public:
  MirrorWorker(session::SharedState& shared, AbandonedSessions& abandoned, std::shared_ptr<const Snapshot> snapshot);
  MirrorWorker(const MirrorWorker&) = delete;
  MirrorWorker& operator=(const MirrorWorker&) = delete;
  ~MirrorWorker();

  // All are for other threads.
  void post(std::function<void(mirror::Mirrors&)> job);
  void update(std::shared_ptr<const Snapshot> snapshot);
  // Once no more copies can come. It has a moment to send the rest and to log out, or `patience` where some mirror
  // gets transforms.
  void drain(core::Duration patience);
  [[nodiscard]] bool is_drained() const { return is_drained_; }
  [[nodiscard]] const telemetry::Shard& shard() const { return shard_; }

 private:
  void look_at_drain();

  net::Loop loop_;
  telemetry::Shard shard_;
  std::shared_ptr<const Snapshot> snapshot_;
  SocketDialer dialer_;
  mirror::Mirrors mirrors_;
  core::Callback drain_watch_;
  core::Time drain_deadline_ = core::kNever;
  std::atomic<bool> is_drained_{false};
  std::thread thread_;
};

}  // namespace eppgate::server
