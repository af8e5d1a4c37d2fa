// The form of ENUM names (RFC 6116) and of the NAPTR records that RFC 4114 attaches to them (RFC 3402, 3403).

#include <algorithm>
#include <optional>

#include "filters/filters.h"
#include "gateway/epp/dns_name.h"

namespace eppgate::filters {
namespace {

using chain::Verdict;
using epp::Code;

constexpr std::size_t kMaxDigits = 15;
constexpr std::size_t kMaxServicePart = 32;

// E2U, then one or more +type, each with any number of :subtype.
bool is_enum_service(std::string_view text) {
  if (!xml::equal_ignoring_case(text.substr(0, 4), "E2U+")) return false;
  std::size_t run = 0;
  for (const char c : text.substr(4)) {
    if ((c == '+' || c == ':') && run > 0) {
      run = 0;
    } else if (!(xml::is_letter(c) || xml::is_digit(c) || c == '-') || ++run > kMaxServicePart) {
      return false;
    }
  }
  return run > 0;
}

// A delimiter, an expression, the delimiter, a replacement, the delimiter, and perhaps the flag i.
bool is_substitution(std::string_view text) {
  if (text.size() >= 2 && text.starts_with('"') && text.ends_with('"') && std::ranges::count(text, '"') == 2)
    text = text.substr(1, text.size() - 2);  // as in RFC 4114's examples
  if (text.empty() || (text[0] >= '1' && text[0] <= '9') || text[0] == 'i' || text[0] == '\\' ||
      !xml::is_ascii(text[0]))
    return false;
  std::vector<std::size_t> delimiters;
  for (std::size_t at = 0; at < text.size(); at += text[at] == '\\' ? 2 : 1) {
    if (text[at] == text[0]) delimiters.push_back(at);
  }
  return delimiters.size() == 3 && delimiters[1] > 1 &&
         (text.size() == delimiters[2] + 1 || text.substr(delimiters[2] + 1) == "i");
}

const char* objection_to(const xml::Node& record) {
  const std::string flags = record["flags"].token();
  const bool terminal = xml::equal_ignoring_case(flags, "u");
  const xml::Node& expression = record["regex"];
  const xml::Node& replacement = record["repl"];
  const bool replaces = replacement.exists() && replacement.token() != ".";  // which is how zone files write "none"
  if (!flags.empty() && !terminal) return "e164:flags must be u, or absent for a record that is not terminal";
  if (!is_enum_service(record["svc"].token()))
    return "e164:svc must be an ENUM service such as E2U+sip or E2U+email:mailto";
  if (expression.exists() && replaces) return "e164:regex and e164:repl exclude each other";
  if (terminal && !expression.exists()) return "a record with the flag u needs e164:regex";
  if (!expression.exists() && !replaces) return "a record needs e164:regex or e164:repl";
  if (expression.exists() && !is_substitution(expression.token()))
    return "e164:regex must have three delimiters, as in !^.*$!sip:info@example.com!";
  std::string target = replacement.token();
  std::ranges::replace(target, '_', 'x');  // service labels are fine here
  return replaces && !epp::is_host_name(epp::canonical_name(target)) ? "e164:repl must be a domain name" : nullptr;
}

class Enum final : public chain::Filter {
 public:
  explicit Enum(const config::Node& node) {
    for (const std::string& apex :
         node["apex"].exists() ? node["apex"].texts() : std::vector<std::string>{"e164.arpa"}) {
      if (!epp::is_host_name(apexes_.emplace_back(epp::canonical_name(apex))))
        node["apex"].fail("'" + apex + "' is not a domain name");
    }
    std::ranges::sort(apexes_, std::greater(), &std::string::size);
  }

  [[nodiscard]] chain::Recheck recheck() const override { return chain::Recheck::always; }

  Verdict on_command(chain::Exchange& exchange) const override {
    const epp::Command& command = exchange.command;
    if (command.object != epp::Object::domain && command.object != epp::Object::idn) return {};
    bool is_number = false;
    for (const epp::Field& key : command.keys) {
      const auto digits = part_before_apex(key.value);
      if (digits && (!is_reversed_number(*digits) || key.value.ends_with("..")))
        return Verdict::reply(Code::value_syntax_error,
                              "an ENUM name is 1 to 15 single digits, reversed and joined by dots, before its apex");
      is_number = digits.has_value();
    }
    if (std::ranges::count(command.extensions, epp::kEnumUri, &epp::Extension::uri) == 0) return {};
    if (!is_number) return Verdict::reply(Code::policy_error, "only an ENUM name takes NAPTR records");
    for (const xml::Node& extension : exchange.command_tree()["command"]["extension"].children) {
      if (extension.uri != epp::kEnumUri) continue;
      if (extension.name == "update" && extension.children.empty())
        return Verdict::reply(Code::parameter_missing, "e164:update needs e164:add or e164:rem");
      // A record that is being removed may be as wrong as it likes.
      for (const xml::Node* record : (extension.name == "update" ? extension["add"] : extension).all("naptr")) {
        if (const char* objection = objection_to(*record)) return Verdict::reply(Code::value_syntax_error, objection);
      }
    }
    return {};
  }

 private:
  // With its last dot.
  [[nodiscard]] std::optional<std::string> part_before_apex(std::string_view written) const {
    thread_local std::string buffer;
    const std::string_view name = epp::canonical_name(written, buffer);
    const auto apex =
        std::ranges::find_if(apexes_, [name](const std::string& each) { return epp::is_under(name, each); });
    return apex == apexes_.end() ? std::nullopt
                                 : std::optional(std::string(name.substr(0, name.size() - apex->size())));
  }

  static bool is_reversed_number(std::string_view labels) {
    if (labels.empty() || labels.size() > 2 * kMaxDigits) return false;
    for (std::size_t at = 0; at < labels.size(); ++at) {
      if (at % 2 == 0 ? !xml::is_digit(labels[at]) : labels[at] != '.') return false;
    }
    return true;
  }

  std::vector<std::string> apexes_;
};

}  // namespace

void add_enum(const Recipe& recipe) {
  recipe.only({"apex"});
  recipe.refuse_codes();
  recipe.add(std::make_shared<Enum>(recipe.node));
}

}  // namespace eppgate::filters
