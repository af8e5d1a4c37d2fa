#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "config/settings.h"
#include "gateway/core/descriptor.h"

namespace eppgate::server {

// The sockets that a gateway listens on, each under a key that names its purpose and its configured address.
// They pass from one configuration to the next, and from a process to its successor, without ever closing.
class Sockets {
 public:
  struct Socket {
    enum class Purpose : std::uint8_t { registrars, admin, control };

    Purpose purpose = Purpose::registrars;
    std::string listener;
    std::string address;  // as bound, so with the real port
    std::shared_ptr<core::Descriptor> descriptor;
  };

  // Those that a predecessor or systemd left to this process.
  static Sockets inherited();
  // Reuses what `available` has, and opens the rest. Throws, having changed nothing.
  Sockets(const config::Settings& settings, const Sockets& available);
  Sockets() = default;

  [[nodiscard]] const std::map<std::string, Socket>& all() const { return sockets_; }
  [[nodiscard]] std::vector<const Socket*> of(Socket::Purpose purpose) const;
  // The environment entry through which a successor finds them.
  [[nodiscard]] std::string environment_entry() const;

 private:
  void add(const Sockets& available, Socket::Purpose purpose, const std::string& listener,
           const config::SocketAddress& address);
  void refuse_overlap(const config::SocketAddress& address) const;

  std::map<std::string, Socket> sockets_;
};

}  // namespace eppgate::server
