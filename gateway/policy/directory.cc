#include "gateway/policy/directory.h"

#include <algorithm>

#include "gateway/xml/characters.h"

namespace eppgate::policy {
namespace {

constexpr std::string_view kIdPlaceholder = "{id}";
constexpr std::size_t kMaxIdBytes = 64;

// `*` stands for any run of characters but `stop`. The id must match as it is, whatever it holds.
bool fits(std::string_view pattern, std::string_view text, std::string_view id, char stop, bool any_case) {
  while (!pattern.empty() && pattern[0] != '*') {
    const bool is_id = pattern.starts_with(kIdPlaceholder);
    const std::string_view expected = is_id ? id : pattern.substr(0, 1);
    const std::string_view given = text.substr(0, expected.size());
    if (given != expected && (is_id || !any_case || !xml::equal_ignoring_case(given, expected))) return false;
    pattern.remove_prefix(is_id ? kIdPlaceholder.size() : 1);
    text.remove_prefix(expected.size());
  }
  if (pattern.empty()) return text.empty();
  for (std::size_t skipped = 0;; ++skipped) {
    if (fits(pattern.substr(1), text.substr(skipped), id, stop, any_case)) return true;
    if (skipped == text.size() || text[skipped] == stop) return false;
  }
}

// OpenSSL prints "CN = a, O = b" where RFC 4514 has "CN=a,O=b". A comma inside a value is hidden, so that the
// value cannot pass for two.
std::string compact(std::string_view subject) {
  std::string text;
  for (std::size_t i = 0; i < subject.size(); ++i) {
    const char c = subject[i];
    if (c == '\\' && i + 1 < subject.size()) {
      ++i;
      text += subject[i] == ',' ? '\x01' : subject[i];
      continue;
    }
    if (c == ' ' && (text.empty() || text.ends_with(',') || text.ends_with('='))) continue;
    while ((c == ',' || c == '=') && text.ends_with(' ')) text.pop_back();
    text += c;
  }
  return text;
}

bool is_bound(const config::Registrar& registrar, std::string_view id, const core::Certificate& certificate) {
  if (std::ranges::count(registrar.certificates, certificate.fingerprint) != 0) return true;
  if (certificate.anchor.empty()) return false;  // anyone can write any name into a certificate of their own
  const auto any_fits = [&](const std::vector<std::string>& patterns, std::string_view text, char stop, bool any_case) {
    return std::ranges::any_of(patterns,
                               [&](const std::string& pattern) { return fits(pattern, text, id, stop, any_case); });
  };
  const auto subject_fits = [&](const std::string& pattern) {
    return id.find(',') == std::string_view::npos &&
           fits(compact(pattern), compact(certificate.subject), id, ',', false);
  };
  return registrar.any_certificate || std::ranges::any_of(registrar.subjects, subject_fits) ||
         any_fits(registrar.common_names, certificate.common_name, '\0', false) ||
         std::ranges::any_of(certificate.alternative_names, [&](const std::string& name) {
           return any_fits(registrar.alternative_names, name, '.', true);
         });
}

std::string objection_to(const core::Certificate& certificate, const core::Trust& trust, core::WallTime now) {
  const auto second = std::chrono::floor<std::chrono::seconds>(now);
  if (second > certificate.not_after) return "its certificate has expired";
  if (second < certificate.not_before) return "its certificate is not valid yet";
  if (!certificate.anchor.empty() && !trust.anchors.contains(certificate.anchor))
    return "its certificate's CA is no longer trusted";
  const auto is_revoked = [&](const std::string& serial) { return trust.revoked.contains(serial); };
  return std::ranges::any_of(certificate.serials, is_revoked) ? "its certificate is revoked" : "";
}

std::shared_ptr<const config::Registrar> instance_of(const config::Registrar& pattern, std::string_view id) {
  auto registrar = std::make_shared<config::Registrar>(pattern);
  registrar->id = id;
  return registrar;
}

}  // namespace

Directory::Directory(const std::vector<std::shared_ptr<const config::Registrar>>& registrars) {
  for (const auto& registrar : registrars) {
    if (registrar->id == config::kAnyRegistrar) {
      patterns_.push_back(registrar);
    } else {
      listed_.emplace(registrar->id, registrar);
    }
  }
}

Directory::Verdict Directory::identify(std::string_view id, const core::Peer& peer, const core::Trust& trust,
                                       core::WallTime now) const {
  const core::Certificate& certificate = peer.certificate;
  std::shared_ptr<const config::Registrar> registrar;
  if (const auto listed = listed_.find(id); listed != listed_.end()) {
    if (is_bound(*listed->second, id, certificate)) registrar = listed->second;
  } else if (patterns_.empty() || id.empty() || id.size() > kMaxIdBytes) {
    return {nullptr, "no such registrar is listed"};
  } else if (std::ranges::any_of(listed_,
                                 [id](const auto& entry) { return xml::equal_ignoring_case(entry.first, id); })) {
    return {nullptr, "it differs from a listed registrar only in case"};  // which a registry might ignore
  } else {
    const auto pattern =
        std::ranges::find_if(patterns_, [&](const auto& each) { return is_bound(*each, id, certificate); });
    if (pattern != patterns_.end()) registrar = instance_of(**pattern, id);
  }
  if (!registrar)
    return {nullptr, "the certificate " + config::text_of(certificate.fingerprint) + " (" + certificate.subject +
                         ") is not listed for it"};
  if (std::string objection = objection_to(certificate, trust, now); !objection.empty()) return {nullptr, objection};
  if (!registrar->networks.empty() && !config::contains(registrar->networks, peer.address.address))
    return {nullptr, "its address is outside the registrar's networks"};
  return {registrar, {}};
}

std::shared_ptr<const config::Registrar> Directory::find(std::string_view id) const {
  if (const auto listed = listed_.find(id); listed != listed_.end()) return listed->second;
  return patterns_.empty() ? nullptr : instance_of(*patterns_[0], id);
}

}  // namespace eppgate::policy
