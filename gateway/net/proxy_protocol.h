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
};

// Reads the PROXY protocol header, version 1 or 2, that `bytes` start with.
ProxyHeader read_proxy_header(std::string_view bytes);

// Version 2, with the client's TLS details; LOCAL if there is no client.
std::string write_proxy_header(const core::Peer* client);

}  // namespace eppgate::net
