#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace eppgate::epp {

inline constexpr std::string_view kEppUri = "urn:ietf:params:xml:ns:epp-1.0";
inline constexpr std::string_view kSharedTypesUri = "urn:ietf:params:xml:ns:eppcom-1.0";
inline constexpr std::string_view kDomainUri = "urn:ietf:params:xml:ns:domain-1.0";
inline constexpr std::string_view kHostUri = "urn:ietf:params:xml:ns:host-1.0";
inline constexpr std::string_view kContactUri = "urn:ietf:params:xml:ns:contact-1.0";
inline constexpr std::string_view kOrgUri = "urn:ietf:params:xml:ns:epp:org-1.0";
inline constexpr std::string_view kIdnUri = "urn:ietf:params:xml:ns:idn-1.0";
inline constexpr std::string_view kEnumUri = "urn:ietf:params:xml:ns:e164epp-1.0";
inline constexpr std::string_view kFeeUri = "urn:ietf:params:xml:ns:epp:fee-1.0";
inline constexpr std::string_view kSecureDnsUri = "urn:ietf:params:xml:ns:secDNS-1.1";
inline constexpr std::string_view kGracePeriodUri = "urn:ietf:params:xml:ns:rgp-1.0";
inline constexpr std::string_view kLaunchUri = "urn:ietf:params:xml:ns:launch-1.0";
inline constexpr std::string_view kAllocationTokenUri = "urn:ietf:params:xml:ns:allocationToken-1.0";
inline constexpr std::string_view kLoginSecUri = "urn:ietf:params:xml:ns:epp:loginSec-1.0";
inline constexpr std::string_view kNamestoreUri = "http://www.verisign-grs.com/epp/namestoreExt-1.1";

// In pw or newPW, says that the real password is in the loginSec extension (RFC 8807).
inline constexpr std::string_view kLoginSecMarker = "[LOGIN-SECURITY]";

// `extension` is a protocol extension; `unknown` is any other verb, or a frame that could not be read.
enum class Verb : std::uint8_t {
  hello,
  login,
  logout,
  check,
  info,
  poll,
  transfer,
  create,
  remove,
  renew,
  update,
  extension,
  unknown
};
inline constexpr auto kVerbNames =
    std::to_array<std::string_view>({"hello", "login", "logout", "check", "info", "poll", "transfer", "create",
                                     "delete", "renew", "update", "extension", "unknown"});

enum class Object : std::uint8_t { none, domain, host, contact, org, idn, other };
inline constexpr auto kObjectNames =
    std::to_array<std::string_view>({"none", "domain", "host", "contact", "org", "idn", "other"});

// A transform is anything that is not positively harmless to repeat.
enum class Class : std::uint8_t { session, query, transform };
inline constexpr auto kClassNames = std::to_array<std::string_view>({"session", "query", "transform"});

constexpr std::string_view name_of(Verb verb) { return kVerbNames[static_cast<std::size_t>(verb)]; }
constexpr std::string_view name_of(Object object) { return kObjectNames[static_cast<std::size_t>(object)]; }
constexpr std::string_view name_of(Class kind) { return kClassNames[static_cast<std::size_t>(kind)]; }

constexpr bool takes_object(Verb verb) { return verb >= Verb::check && verb <= Verb::update && verb != Verb::poll; }
constexpr bool has_dns_names(Object object) {
  return object == Object::domain || object == Object::host || object == Object::idn;
}

// The verb that a child of <command> names.
Verb verb_named(std::string_view name);
// Registries' own variants count too: .../domain-1.4 and .../domain-ee-1.2.xsd are domains.
Object object_of(std::string_view uri);
// The prefix that clients expect for a namespace; empty for an envelope.
std::string_view usual_prefix(std::string_view uri);
// Whether it holds the name of a domain or host, in a mapping for those or an extension of their checks.
bool is_dns_name_element(std::string_view uri, std::string_view name);
// Whether an element of this local name holds a credential, in whatever namespace.
bool is_secret(std::string_view name);

}  // namespace eppgate::epp
