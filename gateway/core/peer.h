#pragma once

#include <functional>
#include <set>
#include <string>
#include <vector>

#include "config/address.h"
#include "gateway/core/scheduler.h"

namespace eppgate::core {

struct Certificate {
  config::Fingerprint fingerprint{};
  // Written when asked for, since few backends want it and every session would hold a copy.
  std::function<std::string()> der = [] { return std::string(); };
  std::string subject;  // as RFC 4514 writes it
  std::string common_name;
  std::vector<std::string> alternative_names;
  // In seconds, since a certificate may be valid far beyond what nanoseconds can count.
  std::chrono::sys_seconds not_before;
  std::chrono::sys_seconds not_after;  // the earliest in its chain
  std::string anchor;                  // the key of the CA that vouched for it; empty if it got in by being pinned
  std::vector<std::string> serials;    // of its chain, each with its issuer
};

// What a listener believes of certificates, in the terms above.
struct Trust {
  std::set<std::string> anchors;
  std::set<std::string> revoked;
};

// Who is at the other end of a registrar's connection.
struct Peer {
  config::SocketAddress address;
  config::SocketAddress local_address;
  Certificate certificate;
  std::string tls_version;
  std::string cipher;
  bool resumed = false;
};

}  // namespace eppgate::core
