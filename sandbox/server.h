#pragma once

#include <list>
#include <memory>

#include "gateway/net/stream.h"
#include "sandbox/registry.h"

namespace eppgate::sandbox {

// Serves a registry on one port. Dropping it drops its connections, as a crash would.
class Port {
 public:
  // `tls` may be null. Throws std::system_error.
  Port(net::Loop& loop, Registry& registry, const config::SocketAddress& address, const net::ServerTls* tls);
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;
  ~Port();

  [[nodiscard]] config::SocketAddress address() const { return net::local_address_of(socket_.get()); }
  [[nodiscard]] std::size_t sessions() const;

 private:
  class Connection;

  net::Loop& loop_;
  Registry& registry_;
  core::Descriptor socket_;
  std::map<Connection*, std::unique_ptr<Connection>> connections_;
  net::Acceptor acceptor_;
};

}  // namespace eppgate::sandbox
