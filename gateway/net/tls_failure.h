#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "gateway/core/peer.h"
#include "gateway/net/openssl.h"

namespace eppgate::net {

struct TlsFailure {
  std::string_view cause;  // a word for metrics
  std::string text;
  std::optional<core::Certificate> certificate;  // a client's, if it got as far as showing one
  bool is_plain_http = false;
};

// Why a handshake failed, in words that point to the remedy. Empties the thread's error queue.
TlsFailure explain_failure(const SSL& connection, int system_error);
// For a result of OpenSSL's verification. The text reads on from "the certificate".
TlsFailure explain_certificate(long result);

// After a call that did not succeed. Unlike SSL_get_error, it is not misled by errors that other code left behind.
bool waits_for_socket(const SSL& connection);

}  // namespace eppgate::net
