#pragma once

#include <map>
#include <memory>

#include "gateway/server/backends/abandoned_sessions.h"
#include "gateway/server/snapshot.h"

namespace eppgate::server {

// Logs out the abandoned sessions that no login has replaced, as soon as a backend can be reached.
class LogoutSweeper final : public core::Task {
 public:
  LogoutSweeper(net::Loop& loop, AbandonedSessions& sessions)
      : Task(loop.scheduler()), loop_(loop), sessions_(sessions) {}

  void update(std::shared_ptr<const Snapshot> snapshot);

 private:
  void run() override;
  void log_out(AbandonedSessions::Entry entry);

  net::Loop& loop_;
  AbandonedSessions& sessions_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::unique_ptr<net::HttpClient> http_;
  std::map<std::uint64_t, net::HttpClient::Call> calls_;  // by the session's id
};

}  // namespace eppgate::server
