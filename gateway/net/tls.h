#pragma once

#include <memory>
#include <string>

#include "config/settings.h"
#include "gateway/net/client_verifier.h"
#include "gateway/net/tls_failure.h"

namespace eppgate::net {

// When a chain of our own is valid.
struct Validity {
  std::chrono::sys_seconds from = std::chrono::sys_seconds::min();
  std::chrono::sys_seconds until = std::chrono::sys_seconds::max();
  std::chrono::sys_seconds leaf_until;
};

// A listener's side of TLS. It must outlive the handshakes that it starts.
class ServerTls {
 public:
  // Throws config::Error.
  ServerTls(const config::ListenerTls& settings, std::shared_ptr<const Pins> pins);
  ServerTls(const ServerTls&) = delete;
  ServerTls& operator=(const ServerTls&) = delete;

  [[nodiscard]] Owned<SSL> start() const;
  [[nodiscard]] const ClientVerifier& verifier() const { return verifier_; }
  [[nodiscard]] const Validity& validity() const { return validity_; }

  // After a handshake that failed: adds the client's certificate, if it showed one.
  static TlsFailure with_certificate(const SSL& connection, TlsFailure failure);
  // After a handshake, resumed or not.
  static void describe_client(SSL& connection, core::Peer& peer);

 private:
  static int verify(X509_STORE_CTX* store, void* self);

  Owned<SSL_CTX> context_;
  ClientVerifier verifier_;
  Validity validity_;
};

// Our side of TLS towards a server, whose name is always verified.
class ClientTls {
 public:
  // For a library that does its own TLS.
  struct Pem {
    std::string ca;
    std::string certificate;
    std::string key;
  };

  // Throws config::Error.
  explicit ClientTls(const config::ClientTls& settings);

  [[nodiscard]] Owned<SSL> start(const std::string& host) const;
  [[nodiscard]] const std::optional<Validity>& validity() const { return validity_; }
  [[nodiscard]] const Certificates& authorities() const { return authorities_; }
  [[nodiscard]] const Pem& pem() const { return pem_; }

 private:
  Owned<SSL_CTX> context_;
  std::string server_name_;
  std::optional<Validity> validity_;
  Certificates authorities_;
  Pem pem_;
};

}  // namespace eppgate::net
