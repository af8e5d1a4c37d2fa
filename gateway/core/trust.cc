#include "gateway/core/trust.h"

namespace eppgate::core {

Trust::Assessment Trust::judge(const Certificate& certificate, WallTime now) const {
  const auto second = std::chrono::floor<std::chrono::seconds>(now);
  Assessment verdict{objection_to_names(*certificate.chain, second)};
  if (second > certificate.not_after) {
    verdict.to_handshake = {"expired", "has expired"};
  } else if (second < certificate.not_before) {
    verdict.to_handshake = {"expired", "is not valid yet"};
  } else if (certificate.has_weak_key) {
    verdict.to_handshake = {"bad_certificate", "has too small a key; RSA needs 2048 bits"};
  } else if (!settings_.pinned.contains(certificate.fingerprint)) {
    verdict.to_handshake = verdict.to_names;
  }
  verdict.to_login = verdict.to_handshake;
  if (!verdict.to_login) check_revocation(*certificate.chain, verdict);
  return verdict;
}

std::optional<Trust::Defect> Trust::objection_to_names(const Chain& chain, std::chrono::sys_seconds now) const {
  if (now > chain.not_after) return Defect{"expired", "has an expired CA in its chain"};
  if (chain.anchor.empty()) return Defect{chain.is_from_unknown_ca ? "unknown_ca" : "bad_certificate", chain.fault};
  if (!settings_.anchors.contains(chain.anchor)) return Defect{"unknown_ca", "is from a CA that is no longer trusted"};
  if (chain.lacks_client_usage && !settings_.takes_any_usage)
    return Defect{"bad_certificate", "or its CA lacks the usage clientAuth; pin it, or set tls.client_usage: any"};
  return {};
}

void Trust::check_revocation(const Chain& chain, Assessment& verdict) const {
  if (!settings_.look_up) return;
  for (const ChainLink& link : chain.links) {
    const bool is_ca = &link != chain.links.data();
    const Revocation revocation = settings_.look_up(link, is_ca);
    if (revocation == Revocation::revoked) {
      verdict.to_login = {"revoked", is_ca ? "has a CA in its chain that is revoked" : "is revoked"};
      return;
    }
    if (revocation == Revocation::no_list && !link.issuer.empty()) verdict.issuers_without_list.push_back(link.issuer);
  }
  if (settings_.requires_lists && !verdict.issuers_without_list.empty()) {
    verdict.to_login = {"no_list", "cannot be checked as tls.require_crl demands, since tls.crl has no list from " +
                                       verdict.issuers_without_list[0]};
  }
}

}  // namespace eppgate::core
