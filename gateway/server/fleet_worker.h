#pragma once

#include <memory>
#include <thread>

#include "gateway/net/redis.h"
#include "gateway/server/snapshot.h"
#include "gateway/server/turn_sharing.h"
#include "gateway/server/write_sharing.h"

namespace eppgate::session {
struct SharedState;
}

namespace eppgate::server {

// The thread that talks to Redis. Commands wait for its answers, so these must not queue behind the main loop's work.
class FleetWorker {
 public:
  // Before any worker starts.
  FleetWorker(session::SharedState& shared, config::Cluster cluster, const Snapshot& snapshot);
  FleetWorker(const FleetWorker&) = delete;
  FleetWorker& operator=(const FleetWorker&) = delete;
  // What is already on its way to Redis is still written.
  ~FleetWorker();

  // All are for other threads.
  void start();
  void update(std::shared_ptr<const Snapshot> snapshot);
  [[nodiscard]] const policy::Fleet& fleet() const { return fleet_; }

 private:
  void apply(const Snapshot& snapshot);

  const config::Cluster cluster_;
  net::Loop loop_;
  net::Redis redis_;
  policy::Fleet fleet_;
  TurnSharing turn_sharing_;
  WriteSharing write_sharing_;
  core::Callback stopper_;
  std::thread thread_;
};

}  // namespace eppgate::server
