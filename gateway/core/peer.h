#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "config/address.h"
#include "gateway/core/scheduler.h"

namespace eppgate::core {

// One certificate of a chain, as revocation lists know it.
struct ChainLink {
  std::string issuer_id;  // a hash of its issuer's name
  std::string serial;
  std::string issuer_key;  // in DER, if a list can be checked against nothing else
  std::string issuer;      // its name, if it is a CA that client_ca vouches for, and so should have a list
};

// What was found above a certificate at its handshake.
struct Chain {
  std::string anchor;  // the key in client_ca that it leads to; empty if there is a fault
  std::string fault;   // reads on from "the certificate"
  bool is_from_unknown_ca = false;
  bool lacks_client_usage = false;
  std::chrono::sys_seconds not_after = std::chrono::sys_seconds::max();  // the earliest, up to the anchor
  std::vector<ChainLink> links;  // from the certificate itself as far up as is known, even beyond the anchor
};

struct Certificate {
  config::Fingerprint fingerprint{};
  // Written when asked for, since few backends want it and every session would hold a copy.
  std::function<std::string()> der = [] { return std::string(); };
  std::string subject;  // as RFC 4514 writes it
  std::string issuer;
  std::string common_name;
  std::vector<std::string> alternative_names;  // each after its type, as OpenSSL prints them
  // In seconds, since a certificate may be valid far beyond what nanoseconds can count.
  std::chrono::sys_seconds not_before;
  std::chrono::sys_seconds not_after;
  bool has_weak_key = false;
  // Never null. Sessions that showed the same certificates share one.
  std::shared_ptr<const Chain> chain = std::make_shared<Chain>();

  // For the log.
  [[nodiscard]] std::string text() const {
    constexpr std::size_t kLongestName = 1000;
    return "certificate " + config::text_of(fingerprint) + ", subject " + subject.substr(0, kLongestName) +
           ", issuer " + issuer.substr(0, kLongestName);
  }
};

// Who is at the other end of a registrar's connection.
struct Peer {
  config::SocketAddress address;
  config::SocketAddress local_address;
  Certificate certificate;
  std::string tls_version;
  std::string cipher;
  bool resumed = false;
  bool offers_http = false;  // by ALPN
};

}  // namespace eppgate::core
