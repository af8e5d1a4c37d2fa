#include "gateway/server/fleet_worker.h"

#include <utility>

#include "gateway/server/lifecycle/signals.h"
#include "gateway/session/shared_state.h"

namespace eppgate::server {

FleetWorker::FleetWorker(session::SharedState& shared, config::Cluster cluster, const Snapshot& snapshot)
    : cluster_(std::move(cluster)),
      redis_(loop_, cluster_, policy::Fleet::check_command(cluster_)),
      fleet_(loop_.scheduler(), redis_, cluster_, shared.ledger, shared.caps),
      turn_sharing_(fleet_),
      write_sharing_(fleet_, shared.accounts.recent_writes),
      stopper_(loop_.scheduler(), [this] { loop_.stop(); }) {
  apply(snapshot);
}

FleetWorker::~FleetWorker() {
  if (!thread_.joinable()) return;
  loop_.post([this] { stopper_.wake(); });  // a task, so that the turn's writes leave first
  thread_.join();
}

void FleetWorker::start() {
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "eppgate-redis");
    mask_control_signals(SIG_BLOCK);
    loop_.run();
  });
}

void FleetWorker::update(std::shared_ptr<const Snapshot> snapshot) {
  loop_.post([this, next = std::move(snapshot)] { apply(*next); });
}

// A process that has been replaced may be given a file with another cluster, and stays with its own.
void FleetWorker::apply(const Snapshot& snapshot) {
  if (snapshot.settings().cluster == cluster_) redis_.set_tls(snapshot.redis_tls);
  turn_sharing_.update(snapshot.config->topology);
  write_sharing_.update(*snapshot.config->topology);
}

}  // namespace eppgate::server
