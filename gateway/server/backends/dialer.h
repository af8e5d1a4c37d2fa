#pragma once

#include <memory>

#include "gateway/net/http_client.h"
#include "gateway/server/backends/abandoned_sessions.h"
#include "gateway/server/snapshot.h"
#include "gateway/upstream/pools/transport.h"

namespace eppgate::server {

// Opens real connections for one loop's links.
class SocketDialer final : public upstream::Dialer {
 public:
  SocketDialer(net::Loop& loop, AbandonedSessions& abandoned, std::shared_ptr<const Snapshot> snapshot)
      : loop_(loop), abandoned_(abandoned), snapshot_(std::move(snapshot)) {}

  void update(std::shared_ptr<const Snapshot> snapshot) { snapshot_ = std::move(snapshot); }
  std::unique_ptr<upstream::Transport> dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                            const core::Peer* client, upstream::TransportReader& reader) override;

 private:
  net::Loop& loop_;
  AbandonedSessions& abandoned_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::unique_ptr<net::HttpClient> http_;
};

}  // namespace eppgate::server
