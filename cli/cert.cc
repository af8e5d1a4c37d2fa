#include <algorithm>
#include <array>
#include <set>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "filters/filters.h"
#include "gateway/epp/responder.h"
#include "gateway/epp/time.h"
#include "gateway/policy/auth/distinguished_name.h"
#include "gateway/server/snapshot.h"
#include "gateway/telemetry/json.h"

namespace eppgate::cli {
namespace {

// A certificate is a stranger's text.
void print_fact(std::string_view label, std::string_view value) {
  std::string text;
  telemetry::append_printable(text, value);
  fmt::print("{:13}{}\n", label, text.empty() ? "-" : text);
}

template <class Texts>
std::string joined(const Texts& texts) {
  std::string all;
  for (const std::string& text : texts) all += (all.empty() ? "" : ", ") + text;
  return all;
}

std::string in_quotes(const std::string& text) {
  return nlohmann::json(text).dump(-1, ' ', true, nlohmann::json::error_handler_t::replace);
}

std::string usage_of(const X509& certificate) {
  const net::Owned<EXTENDED_KEY_USAGE> usages(
      static_cast<EXTENDED_KEY_USAGE*>(X509_get_ext_d2i(&certificate, NID_ext_key_usage, nullptr, nullptr)));
  if (!usages) return "any";
  std::vector<std::string> names;
  for (int i = 0; i < sk_ASN1_OBJECT_num(usages.get()); ++i) {
    const ASN1_OBJECT* usage = sk_ASN1_OBJECT_value(usages.get(), i);
    std::array<char, 80> number{};
    OBJ_obj2txt(number.data(), number.size(), usage, 1);
    names.emplace_back(OBJ_obj2nid(usage) != NID_undef ? OBJ_nid2sn(OBJ_obj2nid(usage)) : number.data());
  }
  return joined(names);
}

void print_facts(X509& leaf) {
  const core::Certificate certificate = net::describe(leaf);
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  const auto date = [](std::chrono::sys_seconds time) { return epp::format_time(epp::Timestamp(time)); };
  print_fact("fingerprint", config::text_of(certificate.fingerprint));
  print_fact("subject", certificate.subject);
  print_fact("common_name", certificate.common_name);
  print_fact("san", joined(certificate.alternative_names));
  print_fact("usage", usage_of(leaf));
  print_fact("issuer", certificate.issuer);
  print_fact("valid from", date(certificate.not_before) + (certificate.not_before > now ? " (not yet valid)" : ""));
  print_fact("valid until", date(certificate.not_after) + (certificate.not_after < now ? " (expired)" : ""));
  const bool has_id = !certificate.common_name.empty() && certificate.common_name != config::kAnyRegistrar;
  fmt::print("\nAn entry for registrars, once id is the registrar's clID:\n\n  - id: {}\n    certificates: [\"{}\"]\n",
             in_quotes(has_id ? certificate.common_name : "CLID"), config::text_of(certificate.fingerprint));
  fmt::print("    # With the file's name in place of that, its expiry is in the metrics from the start.\n");
}

// The listed ones, and every piece of the certificate's names, since {id} may stand for any.
std::set<std::string> possible_ids(const config::Settings& settings, const core::Certificate& certificate) {
  std::set<std::string> ids;
  for (const auto& registrar : settings.registrars) ids.insert(registrar->id);
  if (ids.erase(std::string(config::kAnyRegistrar)) == 0) return ids;
  std::vector<std::string> names = policy::read_subject(certificate.subject).parts;
  names.insert(names.end(), certificate.alternative_names.begin(), certificate.alternative_names.end());
  for (const std::string& name : names) {
    for (std::size_t from = 0; from < name.size(); ++from) {
      for (std::size_t size = 1; size <= std::min(name.size() - from, policy::RegistrarAuthenticator::kMaxIdBytes);
           ++size)
        ids.insert(name.substr(from, size));
    }
  }
  return ids;
}

// Who the certificate may log in as, each with its conditions. Otherwise `refusal` says why not.
std::vector<std::string> logins_of(const session::CompiledConfig& config, const core::Certificate& certificate,
                                   const core::Trust::Assessment& trusted, std::string& refusal) {
  std::vector<std::string> logins;
  const auto add = [&](const std::string& id, const config::Registrar& registrar) {
    if (registrar.max_sessions == 0) {
      refusal = "it is bound to " + id + ", whose max_sessions is 0";
    } else {
      logins.push_back(id + (registrar.networks.empty() ? "" : " (from its networks)"));
    }
  };
  const auto anyone = config.authenticator.bind(epp::random_name(), certificate, trusted).registrar;
  for (const std::string& id : possible_ids(config.settings, certificate)) {
    if (anyone && !config.authenticator.lists(id)) continue;
    if (const auto registrar = config.authenticator.bind(id, certificate, trusted).registrar) add(id, *registrar);
  }
  if (anyone) add("any clID that is not listed", *anyone);
  return logins;
}

bool print_verdict(const session::CompiledConfig& config, const net::ClientVerifier& verifier,
                   const net::Certificates& chain, const std::string& listener) {
  const core::Certificate certificate = verifier.examine(*chain[0], net::stack_of(chain).get());
  const core::Trust::Assessment trusted = verifier.trust().judge(certificate, std::chrono::system_clock::now());
  std::string refusal = trusted.to_login ? "the certificate " + trusted.to_login->text
                                         : "no entry under registrars lists the certificate or fits its names";
  const std::vector<std::string> logins = logins_of(config, certificate, trusted, refusal);
  fmt::print("\n");
  print_fact("listener", listener);
  logins.empty() ? print_fact("refused", refusal) : print_fact("logs in as", joined(logins));
  if (logins.empty()) return false;
  if (trusted.to_names) print_fact("note", "only its pin counts, since the certificate " + trusted.to_names->text);
  for (const std::string& issuer : trusted.issuers_without_list)
    print_fact("note", "tls.crl has no list from " + issuer);
  if (const std::string objection = verifier.objection_to_naming_cas(); !objection.empty() && !trusted.to_names)
    print_fact("note", "the certificate request names no CA, since " + objection);
  return true;
}

}  // namespace

int cert(const CertOptions& options) {
  const net::Certificates chain = net::read_chain({options.file, {}});
  print_facts(*chain[0]);
  if (options.configuration.empty()) return 0;
  policy::QuotaStore ledger;
  const auto snapshot = server::load_snapshot(options.configuration, filters::make_chain, ledger);
  bool is_let_in = false;
  for (const config::Listener& listener : snapshot->settings().listeners) {
    const net::ClientVerifier& verifier = snapshot->listener_tls.at(listener.name)->verifier();
    if (print_verdict(*snapshot->config, verifier, chain, listener.name)) is_let_in = true;
  }
  return is_let_in ? 0 : 1;
}

}  // namespace eppgate::cli
