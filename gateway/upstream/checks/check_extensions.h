#pragma once

// The extensions with which a check can be split or merged, and how each names the objects that it is about.

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

#include "gateway/epp/names.h"

namespace eppgate::upstream {

struct CheckExtension {
  enum class Kind : std::uint8_t {
    plain,           // it says the same of every name, and has no answer for each
    claims,          // likewise, but each name must get its answer
    fees,            // likewise, but a name may be left out
    fees_or_reason,  // a name without a price can be given a reason
    fees_by_entry,   // the command lists names of its own, each with a question
  };

  std::string_view uri;
  Kind kind;
};

inline constexpr auto kCheckExtensions = std::to_array<CheckExtension>({
    {epp::kAllocationTokenUri, CheckExtension::Kind::plain},
    {epp::kNamestoreUri, CheckExtension::Kind::plain},
    {epp::kLaunchUri, CheckExtension::Kind::claims},
    {"urn:ietf:params:xml:ns:fee-0.5", CheckExtension::Kind::fees_by_entry},
    {"urn:ietf:params:xml:ns:fee-0.6", CheckExtension::Kind::fees_by_entry},
    {"urn:ietf:params:xml:ns:fee-0.7", CheckExtension::Kind::fees_by_entry},
    {"urn:ietf:params:xml:ns:fee-0.8", CheckExtension::Kind::fees_by_entry},
    {"urn:ietf:params:xml:ns:fee-0.11", CheckExtension::Kind::fees},
    {"urn:ietf:params:xml:ns:fee-0.12", CheckExtension::Kind::fees},
    {"urn:ietf:params:xml:ns:fee-0.23", CheckExtension::Kind::fees_or_reason},
    {epp::kFeeUri, CheckExtension::Kind::fees_or_reason},
});

// Null for any other.
inline const CheckExtension* find_check_extension(std::string_view uri) {
  const auto* found = std::ranges::find(kCheckExtensions, uri, &CheckExtension::uri);
  return found == kCheckExtensions.end() ? nullptr : found;
}

// The name that an entry of a reply is about comes first, in some versions of fee inside an object element.
template <class Node>
Node& name_in(Node& entry) {
  return entry.children.empty() ? entry : name_in(entry.children.front());
}

}  // namespace eppgate::upstream
