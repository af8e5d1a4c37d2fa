#include "gateway/policy/auth/registrar_authenticator.h"

#include <algorithm>
#include <span>

#include "gateway/policy/auth/name_patterns.h"
#include "gateway/xml/characters.h"

namespace eppgate::policy {
namespace {

bool is_pinned(const config::Registrar& registrar, const core::Certificate& certificate) {
  return std::ranges::count(registrar.certificates, certificate.fingerprint) != 0;
}

bool has_its_name(const config::Registrar& registrar, std::string_view id, const core::Certificate& certificate) {
  const auto any_fits = [id](const std::vector<std::string>& patterns, auto fits, std::string_view name) {
    return std::ranges::any_of(patterns, [&](const std::string& pattern) { return fits(pattern, name, id); });
  };
  return registrar.any_certificate || any_fits(registrar.subjects, subject_fits, certificate.subject) ||
         any_fits(registrar.common_names, common_name_fits, certificate.common_name) ||
         std::ranges::any_of(certificate.alternative_names, [&](const std::string& name) {
           return any_fits(registrar.alternative_names, alternative_name_fits, name);
         });
}

std::shared_ptr<const config::Registrar> instance_of(const config::Registrar& pattern, std::string_view id) {
  auto registrar = std::make_shared<config::Registrar>(pattern);
  registrar->id = id;
  return registrar;
}

}  // namespace

RegistrarAuthenticator::RegistrarAuthenticator(
    const std::vector<std::shared_ptr<const config::Registrar>>& registrars) {
  for (const auto& registrar : registrars) {
    if (registrar->id == config::kAnyRegistrar) {
      patterns_.push_back(registrar);
    } else {
      listed_.emplace(registrar->id, registrar);
    }
  }
}

RegistrarAuthenticator::Identification RegistrarAuthenticator::identify(std::string_view id, const core::Peer& peer,
                                                                        const core::Trust& trust,
                                                                        core::WallTime now) const {
  core::Trust::Assessment trusted = trust.judge(peer.certificate, now);
  Identification verdict = bind(id, peer.certificate, trusted);
  if (!verdict.registrar) return verdict;
  const auto& networks = verdict.registrar->networks;
  if (!networks.empty() && !config::contains(networks, peer.address.address))
    return {nullptr, "its address is outside the registrar's networks"};
  verdict.issuers_without_list = std::move(trusted.issuers_without_list);
  return verdict;
}

RegistrarAuthenticator::Identification RegistrarAuthenticator::bind(std::string_view id,
                                                                    const core::Certificate& certificate,
                                                                    const core::Trust::Assessment& trusted) const {
  if (trusted.to_login) return {nullptr, "its certificate " + trusted.to_login->text};
  const auto listed = listed_.find(id);
  const bool is_listed = listed != listed_.end();
  if (!is_listed && (patterns_.empty() || id.empty() || id.size() > kMaxIdBytes))
    return {nullptr, "no such registrar is listed"};
  const auto differs_in_case = [id](const auto& entry) { return xml::equal_ignoring_case(entry.first, id); };
  if (!is_listed && std::ranges::any_of(listed_, differs_in_case))
    return {nullptr, "it differs from a listed registrar only in case"};  // which a registry might ignore

  std::string refusal = "its certificate is not listed for it, and fits none of its names";
  for (const auto& entry : is_listed ? std::span(&listed->second, 1) : std::span(patterns_)) {
    const bool has_pin = is_pinned(*entry, certificate);
    if (!has_pin && !has_its_name(*entry, id, certificate)) continue;
    if (has_pin || !trusted.to_names) return {is_listed ? entry : instance_of(*entry, id)};
    // Anyone can write any name into a certificate of their own.
    refusal = "its certificate is not listed for it, and its names prove nothing, since it " + trusted.to_names->text;
  }
  return {nullptr, refusal};
}

std::shared_ptr<const config::Registrar> RegistrarAuthenticator::find(std::string_view id) const {
  if (const auto listed = listed_.find(id); listed != listed_.end()) return listed->second;
  return patterns_.empty() ? nullptr : instance_of(*patterns_[0], id);
}

}  // namespace eppgate::policy
