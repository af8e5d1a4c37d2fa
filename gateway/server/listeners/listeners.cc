#include "gateway/server/listeners/listeners.h"

#include <utility>

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

void Listeners::accept_on(const Sockets& sockets, std::shared_ptr<const session::CompiledConfig> config) {
  stop();
  config_ = std::move(config);
  for (const Sockets::Socket* socket : sockets.of(Sockets::Socket::Purpose::registrars)) {
    net::detect_vanished_peers(*socket->descriptor);
    acceptors_.emplace_back(loop_, socket->descriptor->get(),
                            std::bind_front(&Listeners::admit, this, socket->listener));
  }
}

void Listeners::admit(const std::string& listener, core::Descriptor socket) {
  if (!socket) return refuse(listener, socket, "resources", "the process is close to its limit on open files");
  Admitted admitted{std::move(socket), listener, {}};
  const auto take_place = [&](const std::string& key, std::size_t cap) {
    return admitted.permits.emplace_back(shared_.caps.take_local(key, cap)) != nullptr;
  };
  if (!take_place("total", config_->settings.sessions.max_connections))
    return refuse(listener, admitted.socket, "gateway_full", "sessions.max_connections is reached");
  if (!take_place("listener:" + listener, config_->listener(listener)->max_connections))
    return refuse(listener, admitted.socket, "listener_full", "its max_connections is reached");
  on_admitted_(std::move(admitted));
}

void Listeners::refuse(const std::string& listener, const core::Descriptor& socket, const char* cause,
                       const char* why) {
  shard_.value(telemetry::kRefusedConnections, {listener, cause}).add();
  auto event = telemetry::ConnectionEvent::of({.address = net::peer_address_of(socket.get())}, listener,
                                              loop_.scheduler().wall());
  if (event.port == 0) event.address.clear();
  event.kind = "refused";
  event.cause = cause;
  event.reason = why;
  log::warning({.address = event.address}, "listener {}: refused a connection: {}", listener, std::string_view(why));
  shared_.history.add(std::move(event));
}

}  // namespace eppgate::server
