#include "gateway/epp/names.h"

#include <algorithm>

#include "gateway/xml/characters.h"

namespace eppgate::epp {
namespace {

// "domain" of urn:ietf:params:xml:ns:domain-1.0.
std::string_view stem_of(std::string_view uri) {
  uri.remove_prefix(uri.find_last_of(":/") + 1);
  return {uri.begin(), std::ranges::find_if_not(uri, [](char c) { return xml::is_letter(c) || xml::is_digit(c); })};
}

}  // namespace

Verb verb_named(std::string_view name) {
  for (auto i = static_cast<std::size_t>(Verb::login); i <= static_cast<std::size_t>(Verb::update); ++i) {
    if (xml::same(kVerbNames[i], name)) return static_cast<Verb>(i);
  }
  return Verb::unknown;
}

Object object_of(std::string_view uri) {
  if (xml::same(uri, kDomainUri)) return Object::domain;
  if (uri == kOrgUri) return Object::org;
  if (uri == kIdnUri) return Object::idn;
  const std::string_view stem = stem_of(uri);
  for (const Object object : {Object::domain, Object::host, Object::contact}) {
    if (stem == name_of(object)) return object;
  }
  return Object::other;
}

std::string_view usual_prefix(std::string_view uri) {
  if (uri == kEnumUri) return "e164";
  const std::string_view stem = stem_of(uri);
  if (uri.empty() || stem == "epp") return {};
  if (stem == "signedMark") return "smd";
  const bool usable = !stem.empty() && xml::is_letter(stem[0]) && !xml::equal_ignoring_case(stem.substr(0, 3), "xml");
  return usable && (stem[0] != 'a' || stem.size() > 3) ? stem : "ns";  // the writer numbers attributes' prefixes a1, a2
}

bool is_dns_name_element(std::string_view uri, std::string_view name) {
  const Object object = object_of(uri);
  if (object == Object::domain || object == Object::host)
    return xml::is_among(name, {"name", "hostObj", "hostName", "host"});
  return (stem_of(uri) == "fee" || uri == kLaunchUri) && (name == "name" || name == "objID");
}

bool is_secret(std::string_view name) {
  static constexpr auto kSecrets = std::to_array<std::string_view>(
      {"pw", "newPW", "authInfo", "password", "allocationToken", "code", "signedMark", "encodedSignedMark"});
  return std::ranges::any_of(kSecrets,
                             [name](std::string_view secret) { return xml::equal_ignoring_case(name, secret); });
}

}  // namespace eppgate::epp
