#include "gateway/net/client_verifier.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include <openssl/err.h>

#include "gateway/net/tls_failure.h"

namespace eppgate::net {
namespace {

constexpr std::size_t kMostVerified = 4096;
constexpr std::chrono::seconds kVerifiedFor = std::chrono::minutes(10);
constexpr int kLongestChain = 10;
constexpr std::size_t kMostBytesOfCaNames = 16'000;  // some clients take no larger handshake message

// Usage is for core::Trust to judge, so it is only noted.
int note_wrong_usage(int is_good, X509_STORE_CTX* context) {
  if (is_good == 1 || X509_STORE_CTX_get_error(context) != X509_V_ERR_INVALID_PURPOSE) return is_good;
  static_cast<core::Chain*>(X509_STORE_CTX_get_app_data(context))->lacks_client_usage = true;
  return 1;
}

bool has_signed(X509* issuer, X509* certificate) {
  return X509_check_issued(issuer, certificate) == X509_V_OK && X509_verify(certificate, X509_get0_pubkey(issuer)) == 1;
}

}  // namespace

ClientVerifier::ClientVerifier(const config::ListenerTls& settings, std::shared_ptr<const Pins> pins)
    : pins_(std::move(pins)) {
  core::Trust::Settings trust{.takes_any_usage = settings.takes_any_usage, .requires_lists = settings.requires_crl};
  for (const config::File& file : settings.client_cas) {
    for (auto& authority : read_certificates(file)) {
      X509_STORE_add_cert(store_.get(), authority.get());
      trust.anchors.insert(key_id_of(*authority));
      authorities_.push_back(std::move(authority));
    }
  }
  X509_STORE_set_flags(store_.get(), X509_V_FLAG_PARTIAL_CHAIN);
  for (const auto& [fingerprint, chain] : *pins_) trust.pinned.insert(fingerprint);
  revocations_ = std::make_shared<RevocationLists>(settings.crls, authorities_);
  if (!settings.crls.empty() || settings.requires_crl)
    trust.look_up = std::bind_front(&RevocationLists::look_up, revocations_);
  trust_ = core::Trust(std::move(trust));
}

core::Certificate ClientVerifier::examine(X509& leaf, STACK_OF(X509) * presented) const {
  core::Certificate certificate = describe(leaf);
  std::vector<config::Fingerprint> shown{certificate.fingerprint};
  for (int i = 0; i < sk_X509_num(presented); ++i) {
    if (X509* each = sk_X509_value(presented, i); each != &leaf) shown.push_back(fingerprint_of(*each));
  }
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  std::unique_lock lock(mutex_);
  if (const auto known = verified_.find(shown); known != verified_.end() && now < known->second.good_until) {
    certificate.chain = known->second.chain;
    return certificate;
  }
  lock.unlock();
  certificate.chain = std::make_shared<core::Chain>(chain_of(leaf, certificate.fingerprint, presented));
  const core::Chain& chain = *certificate.chain;
  if (chain.anchor.empty() || std::ssize(shown) > kLongestChain) return certificate;
  lock.lock();
  if (verified_.size() == kMostVerified) verified_.clear();
  verified_[shown] = {certificate.chain, std::min(chain.not_after, now + kVerifiedFor)};
  return certificate;
}

core::Chain ClientVerifier::chain_of(X509& leaf, const config::Fingerprint& fingerprint,
                                     STACK_OF(X509) * presented) const {
  core::Chain chain;
  std::vector<X509*> path = verify(leaf, presented, chain);
  const auto pin = pins_->find(fingerprint);
  if (chain.anchor.empty() && pin != pins_->end() && pin->second.size() > 1) {
    // Or a client could escape tls.require_crl by leaving its chain out.
    core::Chain on_file;
    std::vector<X509*> whole_path = verify(leaf, stack_of(pin->second).get(), on_file);
    if (!on_file.anchor.empty()) std::tie(chain, path) = std::pair(std::move(on_file), std::move(whole_path));
  }
  if (!chain.anchor.empty() || pin != pins_->end()) {
    extend(path, presented, pin != pins_->end() ? &pin->second : nullptr);
    chain.links = links_of(path, !chain.anchor.empty());
  }
  ERR_clear_error();
  return chain;
}

// Returns the path to the nearest CA in client_ca, or the leaf alone.
std::vector<X509*> ClientVerifier::verify(X509& leaf, STACK_OF(X509) * presented, core::Chain& chain) const {
  const Owned<X509_STORE_CTX> context(X509_STORE_CTX_new());
  if (!context || X509_STORE_CTX_init(context.get(), store_.get(), &leaf, presented) != 1) {
    chain.fault = "cannot be verified for lack of memory";
    return {&leaf};
  }
  X509_STORE_CTX_set_default(context.get(), "ssl_client");
  X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context.get()), 2);
  X509_STORE_CTX_set_app_data(context.get(), &chain);
  X509_STORE_CTX_set_verify_cb(context.get(), note_wrong_usage);
  if (X509_verify_cert(context.get()) != 1) {
    const int error = X509_STORE_CTX_get_error(context.get());
    const TlsFailure failure = explain_certificate(error);
    chain.fault =
        (X509_STORE_CTX_get_error_depth(context.get()) > 0 && failure.cause == "expired" ? "has a CA that " : "") +
        failure.text;
    chain.is_from_unknown_ca = failure.cause == "unknown_ca";
    if (error == X509_V_ERR_CERT_HAS_EXPIRED)
      chain.not_after = time_of(X509_get0_notAfter(X509_STORE_CTX_get_current_cert(context.get())));
    return {&leaf};
  }
  const auto* verified = X509_STORE_CTX_get0_chain(context.get());
  std::vector<X509*> path;
  for (int i = 0; i < sk_X509_num(verified); ++i) {
    path.push_back(sk_X509_value(verified, i));
    chain.not_after = std::min(chain.not_after, time_of(X509_get0_notAfter(path.back())));
  }
  chain.anchor = key_id_of(*path.back());
  return path;
}

// A CA above the anchor, or above a pinned certificate, may have revoked what is below it. The operator's copy of a CA
// comes first, since the client could show one of its own making with the same name and key.
void ClientVerifier::extend(std::vector<X509*>& path, const STACK_OF(X509) * presented,
                            const Certificates* on_file) const {
  if (X509_self_signed(path.back(), 0) == 1) return;
  std::vector<X509*> candidates;
  for (const Certificates* known : {&authorities_, &revocations_->signers(), on_file}) {
    if (known != nullptr) std::ranges::transform(*known, std::back_inserter(candidates), &Owned<X509>::get);
  }
  for (int i = 0; i < std::min(sk_X509_num(presented), kLongestChain); ++i)
    candidates.push_back(sk_X509_value(presented, i));
  while (std::ssize(path) < kLongestChain && X509_self_signed(path.back(), 0) != 1) {
    const auto issuer = std::ranges::find_if(candidates, [&](X509* candidate) {
      return std::ranges::count(path, candidate) == 0 && has_signed(candidate, path.back());
    });
    if (issuer == candidates.end()) return;
    path.push_back(*issuer);
  }
}

std::vector<core::ChainLink> ClientVerifier::links_of(const std::vector<X509*>& path, bool is_verified) const {
  std::vector<core::ChainLink> links(path.size());
  bool is_below_authority = false;
  for (std::size_t i = path.size(); i-- > 0;) {
    const X509_NAME* issuer = X509_get_issuer_name(path[i]);
    links[i] = {name_id_of(issuer), bytes_of(X509_get0_serialNumber(path[i]))};
    if (i + 1 == path.size()) continue;
    const auto is_issuer = [&](const auto& authority) { return X509_cmp(authority.get(), path[i + 1]) == 0; };
    if (std::ranges::any_of(authorities_, is_issuer)) {
      is_below_authority = true;
    } else {
      links[i].issuer_key = public_key_of(*path[i + 1]);
    }
    if (is_verified && is_below_authority) links[i].issuer = text_of(issuer);
  }
  return links;
}

std::string ClientVerifier::objection_to_naming_cas() const {
  std::set<std::string> names;
  std::size_t bytes = 0;
  for (const auto& authority : authorities_) {
    const X509_NAME* name = X509_get_subject_name(authority.get());
    if (names.insert(name_id_of(name)).second) bytes += 2 + static_cast<std::size_t>(i2d_X509_NAME(name, nullptr));
  }
  if (names.empty()) return "it has no client_ca";
  if (bytes > kMostBytesOfCaNames) return "client_ca has too many";
  const auto is_from_named_ca = [&](const auto& each) {
    return names.contains(name_id_of(X509_get_issuer_name(each.get())));
  };
  for (const auto& [fingerprint, chain] : *pins_) {
    if (chain.empty()) return "the issuer of " + config::text_of(fingerprint) + " is unknown; pin its file instead";
    if (std::ranges::none_of(chain, is_from_named_ca))
      return "the pinned certificate of " + text_of(X509_get_subject_name(chain[0].get())) +
             " is from another CA, or its file lacks the intermediates";
  }
  return {};
}

}  // namespace eppgate::net
