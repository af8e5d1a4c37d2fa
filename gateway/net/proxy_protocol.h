#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "gateway/core/peer.h"

namespace eppgate::net {

struct ProxyHeader {
  enum class Status : std::uint8_t { incomplete, malformed, complete };

  Status status = Status::incomplete;
  std::size_t size = 0;
  // Empty for LOCAL and UNKNOWN, where the socket's own addresses count.
  std::optional<config::SocketAddress> source;
  std::optional<config::SocketAddress> destination;
  bool is_local = false;
};

// Reads the PROXY protocol header, version 1 or 2, that `bytes` start with.
ProxyHeader read_proxy_header(std::string_view bytes);

// Version 2, with the client's addresses and perhaps its TLS details.
std::string write_proxy_header(const core::Peer& client, bool with_tls);
// The same for a connection of our own, with the command LOCAL if `is_local`. It claims no certificate, but is as long
// as the shortest header that has one.
std::string write_own_proxy_header(const config::SocketAddress& source, const config::SocketAddress& destination,
                                   bool with_tls, bool is_local);

}  // namespace eppgate::net
