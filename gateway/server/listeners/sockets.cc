#include "gateway/server/listeners/sockets.h"

#include <sstream>

#include <fcntl.h>

#include "gateway/net/socket.h"
#include "gateway/server/lifecycle/service_manager.h"

namespace eppgate::server {
namespace {

using Purpose = Sockets::Socket::Purpose;

constexpr const char* kSocketsVariable = "EPPGATE_SOCKETS";

std::string control_key(const std::filesystem::path& path) {
  return "control " + std::filesystem::absolute(path).lexically_normal().string();
}

bool is_wildcard(const config::Address& address) {
  return address == config::Address{} || address == config::Address::parse("0.0.0.0");
}

}  // namespace

Sockets Sockets::inherited() {
  Sockets sockets;
  const auto adopt = [&](int number, const std::string& key) {
    if (fcntl(number, F_SETFD, FD_CLOEXEC) == 0)
      sockets.sockets_[key].descriptor = std::make_shared<core::Descriptor>(number);
  };
  for (const int number : activated_sockets()) adopt(number, net::local_address_of(number).text());
  std::istringstream lines(take_variable(kSocketsVariable));
  int number = 0;
  for (std::string key; lines >> number && lines.ignore() && std::getline(lines, key);) adopt(number, key);
  return sockets;
}

std::string Sockets::environment_entry() const {
  std::string entry = std::string(kSocketsVariable) + '=';
  for (const auto& [key, socket] : sockets_) entry += std::to_string(socket.descriptor->get()) + ' ' + key + '\n';
  return entry;
}

Sockets::Sockets(const config::Settings& settings, const Sockets& available) {
  for (const config::Listener& listener : settings.listeners) {
    try {
      for (const config::SocketAddress& address : listener.addresses)
        add(available, Purpose::registrars, listener.name, address);
    } catch (const std::runtime_error& error) {
      listener.position.fail(error.what());
    }
  }
  if (settings.admin.listen) add(available, Purpose::admin, {}, *settings.admin.listen);
  if (!settings.admin.socket.given()) return;
  const std::filesystem::path& path = settings.admin.socket.path;
  const auto known = available.sockets_.find(control_key(path));
  sockets_[control_key(path)] = {Purpose::control,
                                 {},
                                 path.string(),
                                 known != available.sockets_.end()
                                     ? known->second.descriptor
                                     : std::make_shared<core::Descriptor>(net::listen_on(path))};
}

void Sockets::add(const Sockets& available, Purpose purpose, const std::string& listener,
                  const config::SocketAddress& address) {
  // Port 0 does not say which socket is meant, so its owner's name does.
  std::string key = address.port != 0 ? address.text() : address.text() + ' ' + listener;
  // systemd's ListenStream=PORT is one socket for both families.
  const auto both = available.sockets_.find(config::SocketAddress{{}, address.port}.text());
  const bool takes_both = is_wildcard(address.address) && both != available.sockets_.end() &&
                          net::takes_both_families(*both->second.descriptor);
  if (takes_both) key = both->first;
  if (const auto taken = sockets_.find(key); taken != sockets_.end()) {
    if (takes_both && taken->second.purpose == purpose && taken->second.listener == listener) return;
    throw std::system_error(EADDRINUSE, std::generic_category(), "cannot listen on " + address.text());
  }
  const auto known = available.sockets_.find(key);
  if (known == available.sockets_.end()) available.refuse_overlap(address);
  auto descriptor = known != available.sockets_.end() ? known->second.descriptor
                                                      : std::make_shared<core::Descriptor>(net::listen_on(address));
  sockets_[key] = {purpose, listener, net::local_address_of(descriptor->get()).text(), descriptor};
}

// The old socket would have to close first, and connections would be refused until the new one was open.
void Sockets::refuse_overlap(const config::SocketAddress& address) const {
  for (const auto& [key, socket] : sockets_) {
    const config::SocketAddress bound = net::local_address_of(socket.descriptor->get());
    if (address.port == 0 || bound.port != address.port) continue;
    const bool shares_family = bound.address.is_v4() == address.address.is_v4() ||
                               (is_wildcard(bound.address) && net::takes_both_families(*socket.descriptor));
    if (!shares_family || !(is_wildcard(bound.address) || is_wildcard(address.address))) continue;
    throw std::runtime_error("cannot listen on " + address.text() + " while the gateway has the socket " +
                             bound.text() +
                             "; this change needs a restart, or if systemd passes that socket, its address");
  }
}

std::vector<const Sockets::Socket*> Sockets::of(Purpose purpose) const {
  std::vector<const Socket*> found;
  for (const auto& [key, socket] : sockets_) {
    if (socket.purpose == purpose) found.push_back(&socket);
  }
  return found;
}

}  // namespace eppgate::server
