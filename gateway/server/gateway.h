#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "gateway/net/redis.h"
#include "gateway/policy/fleet/fleet.h"
#include "gateway/server/admin/admin.h"
#include "gateway/server/backends/logout_sweeper.h"
#include "gateway/server/backends/resolver.h"
#include "gateway/server/lifecycle/drain.h"
#include "gateway/server/lifecycle/predecessor.h"
#include "gateway/server/lifecycle/reloader.h"
#include "gateway/server/lifecycle/successor.h"
#include "gateway/server/lifecycle/successor_feed.h"
#include "gateway/server/listeners/listeners.h"
#include "gateway/server/mirror_worker.h"
#include "gateway/server/turn_sharing.h"
#include "gateway/server/worker.h"
#include "gateway/server/write_sharing.h"

namespace eppgate::server {

class Control;

// The running process: its sockets, workers and probes, and the changes that an operator can ask for.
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
  [[nodiscard]] std::shared_ptr<const Snapshot> snapshot() const;
  [[nodiscard]] std::string unreadiness() const;
  [[nodiscard]] telemetry::Totals totals() const;
  // The part of those that is counted as work is done, here or in older processes.
  [[nodiscard]] telemetry::Totals counts(telemetry::Families families) const;
  [[nodiscard]] std::vector<int> old_processes() const;
  [[nodiscard]] const Timeline& timeline() const { return timeline_; }
  [[nodiscard]] const session::SharedState& shared() const { return shared_; }

  // On the main loop. Each signal is another name for one of these.
  void reload(Completion verdict) { reloader_.request(std::move(verdict)); }
  void upgrade(const Completion& verdict);
  // Drains this process and all older ones.
  void stop();
  void stop_at_once();
  // Throws std::system_error.
  void reopen_audit_log();

  [[nodiscard]] bool is_being_replaced() const { return successor_ != nullptr; }
  // Once it has been replaced: what becomes of its sessions, as the end of a sentence.
  [[nodiscard]] std::string describe_retirement() const;
  [[nodiscard]] bool has_silent_predecessor() const { return predecessor_ && predecessor_->is_silent(); }
  // Null unless there was one that can be talked to.
  Predecessor* predecessor() { return predecessor_.get(); }
  LimitSharing& limit_sharing() { return limit_sharing_; }
  MirrorWorker& mirror_worker() { return mirror_worker_; }
  net::Loop& loop() { return loop_; }
  session::SharedState& shared() { return shared_; }
  [[nodiscard]] const std::vector<std::unique_ptr<Worker>>& workers() const { return workers_; }
  [[nodiscard]] const Sockets& sockets() const { return sockets_; }
  [[nodiscard]] const std::string& version() const { return options_.version; }
  [[nodiscard]] std::int64_t revision() const { return revision_.get(); }
  [[nodiscard]] core::WallTime started_at() const { return started_at_; }
  [[nodiscard]] const policy::Fleet* fleet() const { return fleet_.get(); }

 private:
  void handle_signals();
  void finish_reload(const std::shared_ptr<const Snapshot>& next, std::string error, Completion verdict);
  void apply(const std::shared_ptr<const Snapshot>& next);
  void announce(const Sockets& before) const;
  [[nodiscard]] const upstream::Pool* awaited_pool() const;
  [[nodiscard]] bool may_start() const;
  void start();
  void start_accepting();
  void remove_control_socket(const Sockets& kept) const;
  void hand_over();
  void drain();
  void continue_draining();
  [[nodiscard]] std::size_t connections() const;
  void tick();

  Options options_;
  core::Descriptor line_to_predecessor_;
  core::Descriptor link_socket_;
  const std::string inherited_holds_;
  Sockets sockets_;
  const core::WallTime started_at_ = std::chrono::system_clock::now();
  telemetry::Shard shard_;
  telemetry::Value& revision_;
  session::SharedState shared_;
  AbandonedSessions abandoned_;
  https::SessionIndex cookies_;
  net::Loop loop_;
  mutable std::mutex snapshot_mutex_;
  std::shared_ptr<const Snapshot> snapshot_;
  SocketDialer dialer_;
  upstream::Prober prober_;
  MirrorWorker mirror_worker_;
  Resolver resolver_;
  LogoutSweeper sweeper_;
  std::unique_ptr<net::Redis> redis_;
  std::unique_ptr<policy::Fleet> fleet_;
  std::unique_ptr<TurnSharing> turn_sharing_;
  std::unique_ptr<WriteSharing> write_sharing_;
  Timeline timeline_;
  LimitSharing limit_sharing_;
  std::unique_ptr<Predecessor> predecessor_;
  std::unique_ptr<SuccessorFeed> successor_feed_;
  std::vector<std::unique_ptr<Worker>> workers_;
  Listeners listeners_;
  std::unique_ptr<Admin> admin_;
  std::unique_ptr<Control> control_;
  std::list<net::Signal> signals_;
  core::Callback ticker_;

  core::Time run_at_;
  core::Time next_sample_at_;
  bool has_started_ = false;
  bool has_named_awaited_pool_ = false;
  bool accepting_ = false;
  bool was_signalled_to_stop_ = false;
  bool is_stopping_ = false;
  // The file as it was when the successor started, or the error in it.
  std::optional<std::pair<std::shared_ptr<const Snapshot>, std::string>> successors_configuration_;
  std::optional<core::Time> replaced_at_;
  core::Duration upgrade_time_{};
  std::atomic<bool> draining_{false};
  std::optional<Drain> drain_;
  std::unique_ptr<Successor> successor_;
  Reloader reloader_;
};

}  // namespace eppgate::server
