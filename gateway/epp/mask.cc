#include "gateway/epp/mask.h"

#include <charconv>

#include "gateway/epp/names.h"
#include "gateway/epp/result.h"
#include "gateway/xml/characters.h"
#include "gateway/xml/writer.h"

namespace eppgate::epp {
namespace {

using xml::is_among;

// Registries echo whatever they were sent in these.
bool may_echo(const xml::Node& node, const xml::Node& parent) {
  if (parent.name == "msgQ") return node.name == "msg";
  if (parent.name != "result") return false;
  std::uint16_t code = 0;
  const std::string digits = parent.attribute("code");
  std::from_chars(digits.data(), digits.data() + digits.size(), code);
  return node.name != "msg" || !node.children.empty() || node.token() != message_of(static_cast<Code>(code));
}

// Such as urn:ietf:params:xml:ns:domain-1.0, but not a registry's own domain-ext-1.0.
bool is_standard(std::string_view uri) {
  if (!uri.starts_with("urn:ietf:params:xml:ns:")) return false;
  const std::size_t dash = uri.find('-');
  return dash != std::string_view::npos &&
         (uri.find_first_not_of("-.0123456789", dash) == std::string_view::npos || uri.ends_with(":b-dn"));
}

bool is_personal(const xml::Node& node, std::string_view envelope) {
  if (node.uri == envelope || node.uri == kNamestoreUri) return false;
  // Nobody knows what a registry's own extension holds.
  if (!is_standard(node.uri)) return true;
  const std::string_view prefix = usual_prefix(node.uri);
  if (prefix == "contact" || prefix == "org")
    return !is_among(node.name,
                     {"check", "info",   "create", "delete", "update",   "transfer", "add",    "rem",    "chg",
                      "id",    "roid",   "status", "clID",   "crID",     "crDate",   "upID",   "upDate", "trDate",
                      "cd",    "reason", "role",   "type",   "trStatus", "reID",     "reDate", "acID",   "acDate"}) &&
           !node.name.ends_with("Data");
  if (prefix == "mark") return is_among(node.name, {"holder", "contact"});
  if (prefix == "rgp") return node.name == "report";
  if (prefix == "e164") return is_among(node.name, {"regex", "repl", "replacement", "dn"});
  if (prefix == "changePoll") return node.name == "who";
  return !is_among(
      prefix, {"domain", "host", "secDNS", "launch", "fee", "idn", "ttl", "maintenance", "b", "orgext", "loginSec"});
}

void blank(xml::Node& node) {
  if (!node.children.empty() || !node.text.empty()) node.text = kMask;
  node.children.clear();
  node.attributes.clear();
}

void mask_within(xml::Node& node, const xml::Node& parent, Masking masking, std::string_view envelope, bool in_login) {
  const bool foreign_to_login = in_login && parent.name == "extension" && node.uri != kLoginSecUri;
  if (is_secret(node.name) || foreign_to_login || may_echo(node, parent) ||
      (masking == Masking::personal_data && is_personal(node, envelope)))
    return blank(node);
  if (masking == Masking::everything && node.children.empty()) return blank(node);
  if (masking == Masking::everything) node.attributes.clear();
  std::erase_if(node.attributes,
                [](const auto& attribute) { return is_secret(attribute.name) && attribute.name != "code"; });
  if (!node.children.empty()) {
    node.text.clear();
  } else if (masking == Masking::personal_data) {
    node.text = masked_name(node.token());
  }
  in_login = in_login || (node.name == "command" && node["login"].exists());
  for (xml::Node& child : node.children) {
    child.text_before.clear();
    mask_within(child, node, masking, envelope, in_login);
  }
}

}  // namespace

std::string masked(std::string_view frame, Masking masking) {
  auto root = xml::parse_tree(frame);
  if (!root) return "(" + std::to_string(frame.size()) + " bytes withheld: not well-formed)";
  mask_within(*root, {}, masking, root->uri, false);
  std::string text;
  xml::Writer(text).copy(*root, usual_prefix);
  return text;
}

std::string masked_name(std::string_view name) {
  constexpr std::size_t kLeastDigits = 4;
  std::size_t digits = 0;
  while (2 * digits + 1 < name.size() && xml::is_digit(name[2 * digits]) && name[2 * digits + 1] == '.') ++digits;
  return digits < kLeastDigits ? std::string(name) : std::string(kMask).append(name.substr(2 * digits - 1));
}

}  // namespace eppgate::epp
