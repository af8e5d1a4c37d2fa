#pragma once

// Frames of the drafts of June 2001 to and from those of RFC 5730, 5733 and 4114.

#include <optional>
#include <string>
#include <string_view>

#include "gateway/epp/names.h"
#include "gateway/epp/result.h"
#include "gateway/xml/tree.h"

namespace eppgate::dialect {

inline constexpr std::string_view kOldEppUri = "urn:iana:xml:ns:epp-1.0";
inline constexpr std::string_view kOldContactUri = "urn:iana:xml:ns:contact-1.0";
inline constexpr std::string_view kOldNumberUri = "urn:iana:xml:ns:e164-1.0";

// What must be remembered of a command to translate its reply.
struct Asked {
  std::string transaction;
  bool transform = false;
};

struct Translated {
  std::string frame;
  std::optional<epp::Refusal> refusal;  // it has no form on the other side
};

// A command that is refused is translated as far as it can be, so that it is counted and audited as what it is. One
// that is not well-formed stays as it is, for the session to say why.
Translated to_modern(std::string_view frame, std::string_view envelope, Asked& asked);

// The result of a transform always gets through, if need be without its data.
Translated to_2001(std::string_view frame, const Asked& asked);

// Helpers for both directions. Untranslatable is caught before either function returns.
struct Untranslatable {
  epp::Refusal refusal;
};

xml::Node element(std::string_view uri, std::string_view name, std::string text = {});
// The same element with its own namespace, and that of its descendants in it, replaced by `uri`.
xml::Node moved_to(std::string_view uri, xml::Node node);
// What in a contact, or in a part of one, the draft does not allow.
std::optional<epp::Refusal> misfit_in_contact(const xml::Node& node);
std::string serialised(const xml::Node& root);

}  // namespace eppgate::dialect
