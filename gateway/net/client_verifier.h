#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "config/settings.h"
#include "gateway/net/revocation_lists.h"

namespace eppgate::net {

// The certificates that registrars' entries list, each with the chain in its file if it came from one.
using Pins = std::map<config::Fingerprint, Certificates>;

// Finds out the facts of a client's chain, by which one listener's core::Trust then decides. Any thread may use it.
class ClientVerifier {
 public:
  // Throws config::Error.
  ClientVerifier(const config::ListenerTls& settings, std::shared_ptr<const Pins> pins);

  // `presented` is what the client sent, in any order.
  [[nodiscard]] core::Certificate examine(X509& leaf, STACK_OF(X509) * presented) const;
  [[nodiscard]] const core::Trust& trust() const { return trust_; }
  [[nodiscard]] const Certificates& authorities() const { return authorities_; }
  [[nodiscard]] const RevocationLists& revocations() const { return *revocations_; }
  // Why the certificate request must name no CA; empty if it may name the authorities.
  [[nodiscard]] std::string objection_to_naming_cas() const;

 private:
  struct Verified {
    std::shared_ptr<const core::Chain> chain;
    std::chrono::sys_seconds good_until;
  };

  [[nodiscard]] core::Chain chain_of(X509& leaf, const config::Fingerprint& fingerprint,
                                     STACK_OF(X509) * presented) const;
  std::vector<X509*> verify(X509& leaf, STACK_OF(X509) * presented, core::Chain& chain) const;
  void extend(std::vector<X509*>& path, const STACK_OF(X509) * presented, const Certificates* on_file) const;
  [[nodiscard]] std::vector<core::ChainLink> links_of(const std::vector<X509*>& path, bool is_verified) const;

  std::shared_ptr<const Pins> pins_;
  Certificates authorities_;
  Owned<X509_STORE> store_{X509_STORE_new()};
  std::shared_ptr<const RevocationLists> revocations_;
  core::Trust trust_;
  mutable std::mutex mutex_;
  // Chains that have lately been found valid, by all that the client showed. Revocation is looked up afresh each time.
  mutable std::map<std::vector<config::Fingerprint>, Verified> verified_;
};

}  // namespace eppgate::net
