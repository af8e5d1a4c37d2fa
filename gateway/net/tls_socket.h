#pragma once

#include <cstddef>
#include <string>

#include "gateway/net/openssl.h"

namespace eppgate::net {

// Where OpenSSL reads and writes for one connection.
struct TlsSocket {
  static constexpr std::size_t kMaxControlMessages = 32;

  int descriptor = -1;
  // Once this is set, records are appended to it in place of being sent, up to `room` more bytes.
  std::string* records = nullptr;
  std::size_t room = 0;

  // Key updates, tickets and alerts since this was last reset. OpenSSL would go on reading those for as long as they
  // come, and each costs many commands.
  std::size_t control_messages = 0;

  [[nodiscard]] bool is_flooded() const { return control_messages > kMaxControlMessages; }
  // This must outlive `connection`.
  void serve(SSL& connection);
};

}  // namespace eppgate::net
