#pragma once

#include <cstddef>
#include <string>

#include "gateway/net/openssl.h"

namespace eppgate::net {

// Where OpenSSL reads and writes for one connection.
struct TlsSocket {
  int descriptor = -1;
  // Once this is set, records are appended to it in place of being sent, up to `room` more bytes.
  std::string* records = nullptr;
  std::size_t room = 0;

  // This must outlive `connection`.
  void serve(SSL& connection);
};

}  // namespace eppgate::net
