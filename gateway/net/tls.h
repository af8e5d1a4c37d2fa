#pragma once

#include <array>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "config/settings.h"
#include "gateway/net/openssl.h"

namespace eppgate::net {

struct TlsFailure {
  std::string_view cause;  // a word for metrics
  std::string text;
};

// Why a handshake failed, in words that point to the remedy. Empties the thread's error queue.
TlsFailure explain_failure(const SSL& connection, int system_error);

// After a call that did not succeed. Unlike SSL_get_error, it is not misled by errors that other code left behind.
bool waits_for_socket(const SSL& connection);

// A listener's side of TLS. It must outlive the handshakes that it starts.
class ServerTls {
 public:
  // A certificate in `pinned` needs no CA if it is self-signed, or if there is no client_ca. Throws config::Error.
  ServerTls(const config::ListenerTls& settings, std::set<config::Fingerprint> pinned);
  ServerTls(const ServerTls&) = delete;
  ServerTls& operator=(const ServerTls&) = delete;

  [[nodiscard]] Owned<SSL> start() const;
  [[nodiscard]] const core::Trust& trust() const { return trust_; }
  [[nodiscard]] std::chrono::sys_seconds expiry() const { return expiry_; }
  // When the first of its revocation lists is due to be replaced.
  [[nodiscard]] std::optional<std::chrono::sys_seconds> revocations_expiry() const { return revocations_expiry_; }

  // After a handshake, resumed or not.
  static void describe_client(SSL& connection, core::Peer& peer);

 private:
  struct TicketKey {
    std::array<unsigned char, 16> name{};
    std::array<unsigned char, 32> cipher{};
    std::array<unsigned char, 32> mac{};
    std::time_t made_at = 0;
  };

  void load_trust(const config::ListenerTls& settings);
  static int verify(X509_STORE_CTX* store, void* self);
  static int use_ticket_key(SSL* connection, unsigned char* name, unsigned char* iv, EVP_CIPHER_CTX* cipher,
                            EVP_MAC_CTX* mac, int sealing);

  Owned<SSL_CTX> context_;
  std::set<config::Fingerprint> pinned_;
  core::Trust trust_;
  std::chrono::sys_seconds expiry_;
  std::optional<std::chrono::sys_seconds> revocations_expiry_;
  std::mutex ticket_mutex_;
  std::array<TicketKey, 2> ticket_keys_;  // the current one, and the one before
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
  [[nodiscard]] std::optional<std::chrono::sys_seconds> expiry() const { return expiry_; }
  [[nodiscard]] const Pem& pem() const { return pem_; }

 private:
  Owned<SSL_CTX> context_;
  std::string server_name_;
  std::optional<std::chrono::sys_seconds> expiry_;
  Pem pem_;
};

}  // namespace eppgate::net
