#include "gateway/server/endpoints.h"

#include <utility>

#include <unistd.h>

#include "gateway/server/admin/views.h"
#include "gateway/server/gateway.h"
#include "gateway/server/workers.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using Purpose = Sockets::Socket::Purpose;

std::shared_ptr<core::Descriptor> only_socket(const Sockets& sockets, Purpose purpose) {
  const auto found = sockets.of(purpose);
  return found.empty() ? nullptr : found[0]->descriptor;
}

AdminPages pages_of(const Gateway& gateway) {
  return {[&gateway] { return telemetry::expose(gateway.totals()); }, [&gateway] { return gateway.unreadiness(); },
          [&gateway] { return line_of(view_incidents(gateway)); }};
}

}  // namespace

Endpoints::Endpoints(Gateway& gateway, telemetry::Shard& shard, Sockets sockets)
    : gateway_(gateway),
      sockets_(std::move(sockets)),
      listeners_(gateway.loop(), gateway.shared(), shard,
                 [&gateway](Admitted admitted) { gateway.workers().take(std::move(admitted)); }),
      admin_(pages_of(gateway)),
      control_(gateway) {}

Endpoints::~Endpoints() {
  if (is_accepting_) remove_control_socket({});
}

void Endpoints::start_accepting() {
  is_accepting_ = true;
  accept({});
}

void Endpoints::replace(Sockets next) {
  listeners_.stop();
  if (is_accepting_) remove_control_socket(next);
  const Sockets before = std::exchange(sockets_, std::move(next));
  if (is_accepting_) accept(before);
}

void Endpoints::close_listeners() {
  listeners_.stop();
  for (const Sockets::Socket* socket : sockets_.of(Purpose::registrars)) *socket->descriptor = {};
}

void Endpoints::hand_over() {
  is_accepting_ = false;
  listeners_.stop();
  admin_.listen_on(nullptr);
  control_.listen_on(nullptr);
  sockets_ = {};
}

void Endpoints::accept(const Sockets& already_announced) {
  listeners_.accept_on(sockets_, gateway_.snapshot()->config);
  admin_.listen_on(only_socket(sockets_, Purpose::admin));
  control_.listen_on(only_socket(sockets_, Purpose::control));
  for (const auto& [key, socket] : sockets_.all()) {
    if (already_announced.all().contains(key)) continue;
    if (socket.purpose == Purpose::registrars)
      log::info("listener {}: listening on {}", socket.listener, socket.address);
    if (socket.purpose == Purpose::admin) log::info("admin: listening on {}", socket.address);
  }
}

void Endpoints::remove_control_socket(const Sockets& kept) const {
  for (const auto& [key, socket] : sockets_.all()) {
    if (socket.purpose == Purpose::control && !kept.all().contains(key)) unlink(socket.address.c_str());
  }
}

}  // namespace eppgate::server
