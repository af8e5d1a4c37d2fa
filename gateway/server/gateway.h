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
#include "gateway/policy/fleet.h"
#include "gateway/server/admin/admin.h"
#include "gateway/server/backends/logout_sweeper.h"
#include "gateway/server/backends/resolver.h"
#include "gateway/server/lifecycle/drain.h"
#include "gateway/server/lifecycle/ledger_link.h"
#include "gateway/server/lifecycle/reloader.h"
#include "gateway/server/lifecycle/successor.h"
#include "gateway/server/listeners/sockets.h"
#include "gateway/server/turn_sharing.h"
#include "gateway/server/worker.h"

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

  // On the main loop. Each signal is another name for one of these.
  void reload(Verdict verdict) { reloader_.request(std::move(verdict)); }
  void upgrade(const Verdict& verdict);
  void drain();
  // Throws std::system_error.
  void reopen_audit_log();

  [[nodiscard]] bool is_being_replaced() const { return successor_ != nullptr; }
  net::Loop& loop() { return loop_; }
  session::SharedState& shared() { return shared_; }
  [[nodiscard]] const std::vector<std::unique_ptr<Worker>>& workers() const { return workers_; }
  [[nodiscard]] const Sockets& sockets() const { return sockets_; }
  [[nodiscard]] const std::string& version() const { return options_.version; }
  [[nodiscard]] std::int64_t revision() const { return revision_.get(); }
  [[nodiscard]] core::WallTime started_at() const { return started_at_; }
  [[nodiscard]] const policy::Fleet* fleet() const { return fleet_.get(); }

 private:
  void finish_reload(const std::shared_ptr<const Snapshot>& next, std::string error, Verdict verdict);
  void apply(const std::shared_ptr<const Snapshot>& next);
  void announce(const Sockets& before) const;
  [[nodiscard]] bool may_start() const;
  void start();
  void start_accepting();
  void accept(const std::string& listener, core::Descriptor socket);
  void remove_control_socket(const Sockets& kept) const;
  void tick();

  Options options_;
  core::Descriptor line_to_predecessor_;
  core::Descriptor ledger_socket_;
  const std::string inherited_holds_;
  Sockets sockets_;
  const core::WallTime started_at_ = std::chrono::system_clock::now();
  telemetry::Shard shard_;
  telemetry::Value& revision_;
  session::SharedState shared_;
  AbandonedSessions abandoned_;
  net::Loop loop_;
  mutable std::mutex snapshot_mutex_;
  std::shared_ptr<const Snapshot> snapshot_;
  SocketDialer dialer_;
  upstream::Prober prober_;
  Resolver resolver_;
  LogoutSweeper sweeper_;
  std::unique_ptr<net::Redis> redis_;
  std::unique_ptr<policy::Fleet> fleet_;
  std::unique_ptr<TurnSharing> turn_sharing_;
  std::unique_ptr<LedgerLink> ledger_link_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::list<net::Acceptor> acceptors_;
  std::unique_ptr<Admin> admin_;
  std::unique_ptr<Control> control_;
  std::list<net::Signal> signals_;
  core::Callback ticker_;

  core::Time redis_awaited_until_;
  bool has_started_ = false;
  bool accepting_ = false;
  std::atomic<bool> draining_{false};
  std::optional<Drain> drain_;
  std::unique_ptr<Successor> successor_;
  Reloader reloader_;
};

}  // namespace eppgate::server
