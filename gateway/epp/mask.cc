#include "gateway/epp/mask.h"

#include <charconv>
#include <map>
#include <set>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"
#include "gateway/epp/result.h"
#include "gateway/schema/declaration.h"
#include "gateway/schema/load.h"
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

// Of an element that a built-in grammar has.
bool is_personal(const xml::Node& node) {
  const std::string_view prefix = usual_prefix(node.uri);
  if (prefix == "contact" || prefix == "org")
    return !is_among(node.name,
                     {"check", "info",   "create", "delete", "update",   "transfer", "add",    "rem",    "chg",
                      "id",    "roid",   "status", "clID",   "crID",     "crDate",   "upID",   "upDate", "trDate",
                      "cd",    "reason", "role",   "type",   "trStatus", "reID",     "reDate", "acID",   "acDate"}) &&
           !node.name.ends_with("Data");
  if (prefix == "mark") return is_among(node.name, {"holder", "contact"});
  if (prefix == "rgp") return node.name == "report";
  if (prefix == "e164") return is_among(node.name, {"regex", "repl"});
  if (prefix == "changePoll") return node.name == "who";
  return !is_among(prefix, {"domain", "host", "secDNS", "launch", "fee", "idn", "ttl", "maintenance", "b", "orgext",
                            "loginSec", "keyrelay"});
}

void blank(xml::Node& node) {
  if (!node.children.empty() || !node.text.empty()) node.text = kMask;
  node.children.clear();
  node.attributes.clear();
}

// An operator's schemas say what is valid, but not what is harmless, so it goes by the built-in grammars alone.
class Masker {
 public:
  Masker(const xml::Node& root, Masking masking, std::span<const xml::Path> shown)
      : envelope_(root.uri), is_login_(root["command"]["login"].exists()), masking_(masking) {
    if (masking == Masking::everything || shown.empty()) return;
    for (const xml::Path& path : shown) {
      for (const xml::Node* node : path.select(root)) shown_[node].insert(path.attribute());
    }
    note_ancestors(root);
  }

  void mask(xml::Node& root) const {
    mask(root, {}, schema::declaration_of(*grammar_, nullptr, kEppUri, root.name), false);
  }

 private:
  // Returns whether anything in `node` is shown.
  bool note_ancestors(const xml::Node& node) {
    for (const xml::Node& child : node.children) {
      if (note_ancestors(child)) shown_.try_emplace(&node);
    }
    return shown_.contains(&node);
  }

  [[nodiscard]] bool is_selected(const xml::Node& node, const std::string& attribute) const {
    const auto found = shown_.find(&node);
    return found != shown_.end() && found->second.contains(attribute);
  }

  void mask(xml::Node& node, const xml::Node& parent, const schema::Element* element, bool is_shown) const {
    is_shown = is_shown || is_selected(node, {});
    const bool is_foreign_to_login = is_login_ && parent.name == "extension" && node.uri != kLoginSecUri;
    const bool is_private =
        is_foreign_to_login || may_echo(node, parent) ||
        (masking_ == Masking::personal_data && element != nullptr && node.uri != envelope_ && is_personal(node));
    if (is_secret(node.name) || (is_private && !is_shown && !shown_.contains(&node))) return blank(node);
    if (masking_ == Masking::everything && node.children.empty()) return blank(node);
    const schema::Type* type = element != nullptr && !is_private ? element->type : nullptr;
    mask_attributes(node, type, is_shown);
    if (!node.children.empty()) {
      node.text.clear();
    } else if (!is_shown && !(node.uri == kNamestoreUri && node.name == "subProduct" && !is_login_)) {
      node.text = shown_value(node.text, type != nullptr ? type->value : nullptr);
    }
    for (xml::Node& child : node.children) {
      child.text_before.clear();
      const std::string_view uri = child.uri == envelope_ ? kEppUri : child.uri;
      mask(child, node, type != nullptr ? schema::declaration_of(*grammar_, type, uri, child.name) : nullptr, is_shown);
    }
  }

  void mask_attributes(xml::Node& node, const schema::Type* type, bool is_shown) const {
    std::erase_if(node.attributes, [&](const xml::Node::Attribute& attribute) {
      const bool is_result_code = node.name == "result" && attribute.name == "code";
      return masking_ == Masking::everything || attribute.name == "schemaLocation" ||
             (is_secret(attribute.name) && !is_result_code);
    });
    for (xml::Node::Attribute& attribute : node.attributes) {
      if (is_shown || is_selected(node, attribute.name)) continue;
      const schema::Attribute* declared =
          type != nullptr && attribute.uri.empty() ? schema::declaration_of(*type, attribute.name) : nullptr;
      // Registries have result codes of their own.
      const bool is_code = declared != nullptr && attribute.name == "code" && attribute.value.size() == 4;
      if (!is_code) attribute.value = shown_value(attribute.value, declared != nullptr ? declared->type : nullptr);
    }
  }

  [[nodiscard]] std::string shown_value(const std::string& text, const schema::SimpleType* type) const {
    std::string token = xml::normalised(text, xml::Spacing::collapse);
    if (token.empty()) return token;
    if (type == nullptr || type->check(xml::normalised(text, type->spacing())) != schema::Violation::none)
      return std::string(kMask);
    return masking_ == Masking::personal_data ? masked_name(token) : text;
  }

  const std::shared_ptr<const schema::Grammar> grammar_ = schema::load_grammar();
  const std::string envelope_;
  const bool is_login_;
  const Masking masking_;
  // The attributes to show, or an empty name for the whole element. Their ancestors have empty sets.
  std::map<const xml::Node*, std::set<std::string>> shown_;
};

std::string without_numbers(std::string_view text) {
  constexpr std::size_t kLeastDigits = 4;
  std::string shown;
  while (!text.empty()) {
    const bool starts_label = shown.empty() || !(xml::is_letter(shown.back()) || xml::is_digit(shown.back()));
    std::size_t digits = 0;
    while (2 * digits + 1 < text.size() && xml::is_digit(text[2 * digits]) && text[2 * digits + 1] == '.') ++digits;
    const bool is_number = starts_label && digits >= kLeastDigits;
    shown += is_number ? kMask : text.substr(0, 1);
    text.remove_prefix(is_number ? 2 * digits - 1 : 1);
  }
  // However it is mistyped.
  const std::string_view apex_label = ".e164.";
  const auto apex = std::ranges::search(shown, apex_label, {}, xml::to_lower).begin();
  if (apex == shown.end()) return shown;
  const auto name = std::find(std::make_reverse_iterator(apex), shown.rend(), ' ').base();
  if (std::count_if(name, apex, xml::is_digit) >= std::ptrdiff_t{kLeastDigits}) shown.replace(name, apex, kMask);
  return shown;
}

}  // namespace

void mask(xml::Node& root, Masking masking, std::span<const xml::Path> shown) {
  Masker(root, masking, shown).mask(root);
}

std::string masked(std::string_view frame, Masking masking, std::span<const xml::Path> shown) {
  auto root = xml::parse_tree(frame);
  if (!root) return "(" + std::to_string(frame.size()) + " bytes withheld: not well-formed)";
  mask(*root, masking, shown);
  std::string text;
  xml::Writer(text).copy(*root, usual_prefix);
  return text;
}

std::string masked_name(std::string_view text) {
  if (std::ranges::all_of(text, xml::is_ascii)) return without_numbers(text);
  // IDNA takes wide digits and dots for plain ones.
  const std::string canonical = canonical_name(text);
  const std::string shown = without_numbers(canonical);
  return shown == canonical ? without_numbers(text) : shown;
}

}  // namespace eppgate::epp
