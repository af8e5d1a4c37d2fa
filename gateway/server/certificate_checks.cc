#include "gateway/server/certificate_checks.h"

#include <algorithm>

#include <fmt/core.h>

#include "gateway/policy/auth/name_patterns.h"

namespace eppgate::server {
namespace {

std::chrono::sys_seconds this_second() {
  return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

std::string expiry_of(const net::Validity& validity, const config::File& file) {
  return file.path.string() + " has expired" + (validity.leaf_until < this_second() ? "" : " by a CA in its chain");
}

void warn_of_dates(const net::Validity& validity, const config::File& file, Warnings& warnings) {
  if (validity.until < this_second()) warnings.push_back(expiry_of(validity, file));
  if (validity.from > this_second()) warnings.push_back(file.path.string() + " is not yet valid");
}

// Names the first of them, since a bundle may have hundreds. Empty if there is none.
template <class Predicate>
std::string name_authorities(const net::Certificates& authorities, Predicate is_meant) {
  const auto first = std::ranges::find_if(authorities, is_meant);
  if (first == authorities.end()) return {};
  const auto more = std::ranges::count_if(authorities, is_meant) - 1;
  return net::text_of(X509_get_subject_name(first->get())) + (more > 0 ? fmt::format(", and {} more", more) : "");
}

void warn_of_expired_cas(const net::Certificates& authorities, const std::string& where, Warnings& warnings) {
  const std::string expired = name_authorities(
      authorities, [](const auto& each) { return net::time_of(X509_get0_notAfter(each.get())) < this_second(); });
  if (!expired.empty()) warnings.push_back(where + " holds a CA that has expired: " + expired);
}

}  // namespace

void warn_of_listener(const config::Listener& listener, const net::ServerTls& tls, Warnings& warnings) {
  const config::ListenerTls& settings = listener.tls;
  const net::Certificates& authorities = tls.verifier().authorities();
  const net::RevocationLists& lists = tls.verifier().revocations();
  warn_of_dates(tls.validity(), settings.certificate, warnings);
  std::string files;
  for (const config::File& file : settings.client_cas) files += (files.empty() ? "" : ", ") + file.path.string();
  warn_of_expired_cas(authorities, fmt::format("listener {}: client_ca ({})", listener.name, files), warnings);
  if (const auto& due = lists.first_due(); due && due->time < this_second())
    warnings.push_back(due->file.path.string() + " is overdue for an update; it still applies");
  if (settings.crls.empty() && !settings.requires_crl) return;
  const std::string revoked = name_authorities(authorities, [&](const auto& each) {
    const core::ChainLink link{net::name_id_of(X509_get_issuer_name(each.get())),
                               net::bytes_of(X509_get0_serialNumber(each.get()))};
    return lists.look_up(link, true) == core::Revocation::revoked;
  });
  if (!revoked.empty())
    warnings.push_back(fmt::format("listener {}: client_ca holds a CA that is revoked: {}", listener.name, revoked));
  const std::string without =
      name_authorities(authorities, [&](const auto& each) { return !lists.has_list_from(*each); });
  if (without.empty()) return;
  warnings.push_back(fmt::format("listener {}: tls.crl has no list from {}, so {}", listener.name, without,
                                 settings.requires_crl ? "tls.require_crl refuses what it issued"
                                                       : "the revocation of what it issued goes unchecked"));
}

void warn_of_client_tls(const config::ClientTls& settings, const net::ClientTls& tls, Warnings& warnings) {
  if (const auto& validity = tls.validity()) warn_of_dates(*validity, settings.certificate, warnings);
  warn_of_expired_cas(tls.authorities(), settings.ca.path.string(), warnings);
}

void warn_of_pinned_file(X509& leaf, const config::File& file, Warnings& warnings) {
  const core::Certificate certificate = net::describe(leaf);
  warn_of_dates({.from = certificate.not_before, .until = certificate.not_after, .leaf_until = certificate.not_after},
                file, warnings);
  // OpenSSL marks what it signs for itself as a CA.
  if (X509_check_ca(&leaf) != 0 && X509_self_signed(&leaf, 0) != 1)
    warnings.push_back(file.path.string() + " holds only CAs, and a pin admits nothing that they issued");
  if (certificate.has_weak_key) warnings.push_back(file.path.string() + " has too small a key to be let in");
}

void warn_of_bindings(const config::Settings& settings, Warnings& warnings) {
  const bool has_ca =
      std::ranges::any_of(settings.listeners, [](const auto& each) { return !each.tls.client_cas.empty(); });
  for (const auto& registrar : settings.registrars) {
    const config::Position& at = registrar->position;
    const auto warn = [&](const std::string& what, const std::string& fault) {
      if (fault.empty()) return;
      warnings.push_back(fmt::format("{}:{}:{}: registrar {}: {} can match nothing: {}", at.file, at.line, at.column,
                                     registrar->id, what, fault));
    };
    for (const std::string& pattern : registrar->subjects)
      warn("the subject '" + pattern + "'", policy::fault_in_subject(pattern));
    for (const std::string& pattern : registrar->alternative_names)
      warn("the san '" + pattern + "'", policy::fault_in_alternative_name(pattern));
    for (const std::string& pattern : registrar->common_names)
      warn("the common_name '" + pattern + "'", pattern.starts_with("CN=") ? "give the name without CN=" : "");
    for (const auto* patterns : {&registrar->alternative_names, &registrar->common_names, &registrar->subjects}) {
      for (const std::string& pattern : *patterns) {
        if (pattern.starts_with('^') || pattern.ends_with('$'))
          warn("'" + pattern + "'", "^ and $ are ordinary characters here, and only * and {id} are special");
      }
    }
    if (!has_ca && registrar->binds_by_name()) warn("a binding by name", "no listener has a client_ca");
  }
}

void refuse_expired_replacement(const net::Validity& old, const net::Validity& next, const config::File& file) {
  const auto now = this_second();
  if ((next.leaf_until < now && old.leaf_until >= now) || (next.until < now && old.until >= now))
    file.position.fail(expiry_of(next, file) + ", and the certificate that it would replace has not");
}

}  // namespace eppgate::server
