#include "gateway/policy/auth/name_patterns.h"

#include <algorithm>
#include <array>
#include <utility>

#include "config/address.h"
#include "config/text_file.h"
#include "gateway/policy/auth/distinguished_name.h"
#include "gateway/xml/characters.h"

namespace eppgate::policy {
namespace {

constexpr std::string_view kIdPlaceholder = "{id}";
constexpr std::string_view kDns = "DNS:";
constexpr std::string_view kEmail = "email:";
constexpr std::string_view kUri = "URI:";
constexpr std::string_view kIp = "IP Address:";

// `*` does not run over `stop`.
bool fits(std::string_view pattern, std::string_view text, std::string_view id, char stop, bool any_case) {
  while (!pattern.empty() && pattern[0] != '*') {
    const bool is_id = pattern.starts_with(kIdPlaceholder);
    const std::string_view literal = pattern[0] == kLiteralStar ? "*" : pattern.substr(0, 1);
    const std::string_view expected = is_id ? id : literal;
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

std::string_view host_of(std::string_view uri) {
  const std::size_t slashes = uri.find("://");
  if (slashes == std::string_view::npos) return {};
  uri.remove_prefix(slashes + 3);
  return uri.substr(0, uri.find_first_of("/?#\\"));
}

struct TypedPattern {
  std::string_view type;
  std::string_view text;
};

TypedPattern with_type(std::string_view pattern) {
  static constexpr auto kLabels =
      std::to_array<TypedPattern>({{kDns, kDns}, {kEmail, kEmail}, {kUri, kUri}, {kIp, kIp}, {kIp, "IP:"}});
  for (const auto& [type, label] : kLabels) {
    if (xml::equal_ignoring_case(pattern.substr(0, label.size()), label))
      return {type, config::trimmed(pattern.substr(label.size()))};
  }
  if (config::Address::parse(pattern)) return {kIp, pattern};
  if (pattern.find(':') != std::string_view::npos) return {kUri, pattern};
  return {pattern.find('@') != std::string_view::npos ? kEmail : kDns, pattern};
}

}  // namespace

bool common_name_fits(std::string_view pattern, std::string_view name, std::string_view id) {
  return fits(pattern, name, id, '\0', false);
}

bool subject_fits(std::string_view pattern, std::string_view subject, std::string_view id) {
  const DistinguishedName wanted = read_subject_pattern(pattern);
  std::vector<std::string> given = read_subject(subject).parts;
  if (!wanted.fault.empty()) return false;
  const auto part_fits = [id](const std::string& a, const std::string& b) { return fits(a, b, id, '\0', false); };
  if (!wanted.is_in_certificate_order && std::ranges::equal(wanted.parts, given, part_fits)) return true;
  std::ranges::reverse(given);
  return std::ranges::equal(wanted.parts, given, part_fits);
}

bool alternative_name_fits(std::string_view pattern, std::string_view name, std::string_view id) {
  const auto [type, text] = with_type(pattern);
  if (!name.starts_with(type)) return false;
  name.remove_prefix(type.size());
  if (const auto address = config::Address::parse(text); address && type == kIp) return address->text() == name;
  // A wildcard in the host does not run on into the path.
  const std::string_view host = type == kUri ? host_of(text) : "";
  if (!host.empty() && !host.ends_with('*') && !fits(host, host_of(name), id, '.', true)) return false;
  return fits(text, name, id, '.', true);
}

std::string fault_in_subject(std::string_view pattern) {
  const DistinguishedName name = read_subject_pattern(pattern);
  if (!name.fault.empty() || name.unknown_type.empty()) return name.fault;
  return "there is no attribute type '" + name.unknown_type + "' in common use";
}

std::string fault_in_alternative_name(std::string_view pattern) {
  const auto [type, text] = with_type(pattern);
  if (text.empty()) return "it is empty";
  if (text.find(' ') != std::string_view::npos) return "it holds a space; list each name by itself";
  if (!std::ranges::all_of(text, xml::is_ascii)) return "such names are in ASCII; give A-labels";
  if (type == kDns && text.find_first_of("@:/,") != std::string_view::npos) return "it is no DNS name";
  if (type == kDns && text.ends_with('.')) return "in a certificate, a name has no dot at its end";
  const bool is_numeric = text.find_first_not_of("0123456789.*") == std::string_view::npos;
  if (type == kDns && is_numeric && text.find_first_not_of(".*") != std::string_view::npos)
    return "it is read as a DNS name; start it with 'IP Address:'";
  const bool is_literal = text.find_first_of("*{") == std::string_view::npos;
  if (type == kIp && is_literal && !config::Address::parse(text)) return "it is no IP address";
  if (type == kEmail && is_literal && text.find('@') == std::string_view::npos) return "it is no e-mail address";
  return {};
}

}  // namespace eppgate::policy
