#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <thread>

#include "gateway/https/client_connection.h"
#include "gateway/server/backends/dialer.h"
#include "gateway/server/listeners/admitted.h"
#include "gateway/server/listeners/pending_connection.h"
#include "gateway/session/session.h"

namespace eppgate::server {

// One thread with one loop and its share of the connections. The methods above the line are for other threads.
class Worker {
 public:
  Worker(session::SharedState& shared, AbandonedSessions& abandoned, https::SessionIndex& cookies,
         std::shared_ptr<const Snapshot> snapshot);
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  // Drops every connection at once.
  ~Worker();

  void post(std::function<void(Worker&)> job);
  void take(Admitted connection);
  [[nodiscard]] std::size_t load() const { return load_; }
  [[nodiscard]] const telemetry::Shard& shard() const { return shard_; }
  [[nodiscard]] bool is_drained() const { return drained_; }

  // ---- On its own thread, through post().
  void update(std::shared_ptr<const Snapshot> snapshot);
  // Retires its sessions one after another, over `spread`.
  void drain(core::Duration spread);
  // Ends its HTTPS sessions, to which no new connection could lead any more.
  void drain_https();
  // Commands that have not left get 2500.
  void end_sessions();
  // Once a successor has the control socket, nobody could end this process's pauses.
  void end_paused_sessions();
  void for_each_session(const std::function<void(session::Session&)>& visit);
  upstream::PoolManager& pools() { return context_.pools; }

 private:
  struct Connection {
    std::vector<std::unique_ptr<policy::Permit>> permits;
    telemetry::Value* open = nullptr;
    std::unique_ptr<PendingConnection> pending;
    std::unique_ptr<session::Session> session;
    std::unique_ptr<https::ClientConnection> https;
  };
  using Connections = std::list<Connection>;

  void start_newcomers();
  void start(Admitted& admitted);
  void begin_session(Connections::iterator connection);
  void close(Connections::iterator connection);
  void tick();

  net::Loop loop_;
  telemetry::Shard shard_;
  std::shared_ptr<const Snapshot> snapshot_;
  SocketDialer dialer_;
  session::Context context_;
  https::CookieSessions https_sessions_;
  std::deque<Admitted> newcomers_;
  Connections connections_;
  std::atomic<std::size_t> load_{0};
  std::optional<core::Time> drain_until_;
  bool ends_new_sessions_ = false;
  std::atomic<bool> drained_{false};
  telemetry::Histogram& lag_;
  core::Time next_tick_;
  core::Callback ticker_;
  std::thread thread_;
};

}  // namespace eppgate::server
