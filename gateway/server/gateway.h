#pragma once

#include <filesystem>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "gateway/server/snapshot.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::net {
class Loop;
class Signal;
}  // namespace eppgate::net

namespace eppgate::session {
struct SharedState;
}

namespace eppgate::server {

class AbandonedSessions;
class BackendWatch;
class Endpoints;
class FleetWorker;
class Lifecycle;
class LimitSharing;
class MirrorWorker;
class Sockets;
class Timeline;
class Workers;

// The running process. It makes the parts, gives each its configuration, and adds up what they count. What happens when
// is for Lifecycle. The parts are only declared here, so that a change in one rebuilds little.
class Gateway {
 public:
  struct Options {
    std::filesystem::path file;
    session::ChainMaker make_chain;
    std::string version;
    std::vector<std::string> command_line;  // to start a successor with
  };

  // Throws std::runtime_error if the configuration or a socket is unusable.
  explicit Gateway(Options options);
  Gateway(const Gateway&) = delete;
  Gateway& operator=(const Gateway&) = delete;
  ~Gateway();

  // Until it has drained, or a second signal comes.
  void run();

  // From any thread.
  void request_stop();
  // Reads the file again, and throws if it is unusable. Nothing changes.
  [[nodiscard]] std::shared_ptr<const Snapshot> load_next_snapshot();
  [[nodiscard]] std::shared_ptr<const Snapshot> snapshot() const;
  [[nodiscard]] std::string unreadiness() const;
  [[nodiscard]] telemetry::Totals totals() const;
  // The part of those that is counted as work is done, here or in older processes.
  [[nodiscard]] telemetry::Totals counts(telemetry::Families families) const;
  [[nodiscard]] std::vector<int> old_processes() const;
  [[nodiscard]] const Timeline& timeline() const { return *timeline_; }
  [[nodiscard]] const session::SharedState& shared() const { return *shared_; }
  [[nodiscard]] const std::string& version() const { return options_.version; }
  [[nodiscard]] const std::vector<std::string>& command_line() const { return options_.command_line; }
  [[nodiscard]] std::int64_t revision() const { return revision_.get(); }
  [[nodiscard]] core::WallTime started_at() const { return started_at_; }
  // Null without a cluster.
  [[nodiscard]] const policy::Fleet* fleet() const;

  // The rest is for the main loop.
  // Throws std::runtime_error, having changed nothing.
  void apply(const std::shared_ptr<const Snapshot>& next);
  // Keeps `token` until the workers and mirrors have done all that was posted to them.
  void hold_until_applied(const std::shared_ptr<void>& token);
  void count_reload(bool has_succeeded);
  // Throws std::system_error.
  void reopen_audit_log();

  net::Loop& loop() { return *loop_; }
  session::SharedState& shared() { return *shared_; }
  Timeline& timeline() { return *timeline_; }
  Lifecycle& lifecycle() { return *lifecycle_; }
  LimitSharing& limit_sharing() { return *limit_sharing_; }
  Workers& workers() { return *workers_; }
  [[nodiscard]] const Workers& workers() const { return *workers_; }
  Endpoints& endpoints() { return *endpoints_; }
  // Null until a configuration has had a mirror.
  MirrorWorker* mirror_worker() { return mirror_worker_.get(); }
  [[nodiscard]] const AbandonedSessions& abandoned_sessions() const { return *abandoned_; }
  [[nodiscard]] const Sockets& sockets() const;

 private:
  void handle_signals();
  // Returns the sockets that `next` asks for, or none if `available` is null because a successor has them.
  Sockets configure(const std::shared_ptr<const Snapshot>& next, const Sockets* available);

  const Options options_;
  const core::WallTime started_at_ = std::chrono::system_clock::now();
  telemetry::Shard shard_;
  telemetry::Shard mirror_shard_;  // here, since a scrape may come while the mirrors' thread is being made
  telemetry::Value& revision_;
  std::unique_ptr<session::SharedState> shared_;
  std::unique_ptr<AbandonedSessions> abandoned_;
  std::unique_ptr<net::Loop> loop_;
  mutable std::mutex snapshot_mutex_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::unique_ptr<MirrorWorker> mirror_worker_;
  std::unique_ptr<BackendWatch> backend_watch_;
  std::unique_ptr<FleetWorker> fleet_worker_;
  std::unique_ptr<Timeline> timeline_;
  std::unique_ptr<LimitSharing> limit_sharing_;
  std::unique_ptr<Lifecycle> lifecycle_;  // outlives the workers, so that other processes count their links to the end
  std::unique_ptr<Workers> workers_;
  std::unique_ptr<Endpoints> endpoints_;  // goes before them, since the admin thread reads all the others
  std::vector<std::unique_ptr<net::Signal>> signals_;
};

}  // namespace eppgate::server
