#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/address.h"
#include "gateway/core/descriptor.h"
#include "gateway/net/loop.h"

namespace eppgate::net {

// Both throw std::system_error.
core::Descriptor listen_on(const config::SocketAddress& address);
// Owner-only. Replaces the socket of a process that has died, but not of one that lives.
core::Descriptor listen_on(const std::filesystem::path& path);
core::Descriptor connect_to(const std::filesystem::path& path);

// The connections that `listener` accepts from now on fail 90 s after their peer has last been heard of.
void detect_vanished_peers(const core::Descriptor& listener);

// Starts to connect. Empty, with `error` set, if that fails at once.
core::Descriptor start_connecting(const config::SocketAddress& address, const std::optional<config::Address>& source,
                                  std::string& error);

// Whether it is an IPv6 socket that takes IPv4 connections too.
bool takes_both_families(const core::Descriptor& socket);

// All zeros for a socket that is not TCP, and for the peer of one that has been reset.
config::SocketAddress local_address_of(int socket);
config::SocketAddress peer_address_of(int socket);

// Raises the limit on open files as far as it may go, and has the kernel make room for them.
void raise_file_limit();

// Hands each connection to a function. Close to the limit on open files it turns them away, so that the
// sessions there are can still reach a backend.
class Acceptor {
 public:
  // A connection that was turned away arrives as an empty descriptor. `socket` is only borrowed.
  Acceptor(Loop& loop, int socket, std::function<void(core::Descriptor)> on_connection, bool keeps_reserve = true);

 private:
  void accept_all();

  int socket_;
  std::function<void(core::Descriptor)> on_connection_;
  bool keeps_reserve_;
  core::Descriptor spare_;
  Watch watch_;
  core::Callback resume_;
};

// Looks a name up on libuv's threads. Dropping it cancels the call back, and the lookup if that has not begun.
class Lookup {
 public:
  using Done = std::function<void(std::vector<config::Address> addresses, const std::string& error)>;

  Lookup(Loop& loop, const std::string& host, Done done);
  Lookup(const Lookup&) = delete;
  Lookup& operator=(const Lookup&) = delete;
  ~Lookup();

 private:
  struct Pending;

  std::weak_ptr<Pending> pending_;
};

}  // namespace eppgate::net
