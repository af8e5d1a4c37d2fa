#pragma once

#include <functional>
#include <list>
#include <string>

#include "gateway/net/socket.h"
#include "gateway/server/listeners/admitted.h"
#include "gateway/server/listeners/sockets.h"
#include "gateway/session/compiled_config.h"
#include "gateway/session/shared_state.h"

namespace eppgate::server {

// Accepts registrars' connections on the main loop, and applies the caps on connections.
class Listeners {
 public:
  Listeners(net::Loop& loop, session::SharedState& shared, telemetry::Shard& shard,
            std::function<void(Admitted)> on_admitted)
      : loop_(loop), shared_(shared), shard_(shard), on_admitted_(std::move(on_admitted)) {}

  // In place of any others. The sockets are only borrowed.
  void accept_on(const Sockets& sockets, std::shared_ptr<const session::CompiledConfig> config);
  void stop() { acceptors_.clear(); }

 private:
  void admit(const std::string& listener, core::Descriptor socket);
  void refuse(const std::string& listener, const core::Descriptor& socket, const char* cause, const char* why);

  net::Loop& loop_;
  session::SharedState& shared_;
  telemetry::Shard& shard_;
  std::function<void(Admitted)> on_admitted_;
  std::shared_ptr<const session::CompiledConfig> config_;
  std::list<net::Acceptor> acceptors_;
};

}  // namespace eppgate::server
