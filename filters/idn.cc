// IDNA and language tags in the IDN object mapping of 2003.

#include <algorithm>

#include "filters/filters.h"
#include "filters/language_codes.h"
#include "gateway/epp/dns_name.h"
#include "gateway/schema/lexical.h"

namespace eppgate::filters {
namespace {

using chain::Verdict;
using epp::Code;

class Idn final : public chain::Filter {
 public:
  explicit Idn(const config::Node& node) : languages_(node["languages"].texts()) {}

  [[nodiscard]] chain::Recheck recheck() const override { return chain::Recheck::always; }

  Verdict on_command(chain::Exchange& exchange) const override {
    if (exchange.command.object != epp::Object::idn) return {};
    const xml::Node& object = exchange.object();
    if (exchange.command.verb == epp::Verb::update && !object["add"].exists() && !object["rem"].exists() &&
        !object["chg"].exists()) {
      return Verdict::reply(Code::parameter_missing, "idn:update needs idn:add, idn:rem or idn:chg");
    }
    return check(object);
  }

 private:
  [[nodiscard]] Verdict check(const xml::Node& node) const {
    const bool holds_name =
        node.children.empty() && xml::is_among(node.name, {"name", "primary", "ns", "hostObj", "hostName"});
    if (holds_name && !epp::is_host_name(epp::canonical_name(node.token()))) {
      return Verdict::reply(Code::value_syntax_error, std::string(epp::usual_prefix(node.uri)) + ':' + node.name +
                                                          " must be a name that is valid under IDNA 2008");
    }
    if (holds_name && epp::has_final_dot(node.token()))
      return Verdict::reply(Code::value_syntax_error, "a name must not end in a dot");
    if (node.name == "lang") return check_language(node.attribute("l"));
    for (const xml::Node& child : node.children) {
      if (Verdict verdict = check(child); verdict.kind != Verdict::Kind::pass) return verdict;
    }
    return {};
  }

  [[nodiscard]] Verdict check_language(const std::string& tag) const {
    if (tag.empty() || tag == "undefined") return {};
    const auto is_it = [&](const std::string& language) { return xml::equal_ignoring_case(language, tag); };
    if (std::ranges::any_of(languages_, is_it)) return {};
    std::string code = tag.substr(0, tag.find('-'));
    std::ranges::transform(code, code.begin(), xml::to_lower);
    if (!schema::has_syntax(tag, schema::Syntax::language) || !is_language_code(code)) {
      return Verdict::reply(Code::value_syntax_error,
                            "idn:lang takes a code of ISO 639, such as zho or de, or undefined");
    }
    return languages_.empty() ? Verdict::pass() : Verdict::reply(Code::policy_error, "this language is not offered");
  }

  std::vector<std::string> languages_;
};

}  // namespace

void add_idn(const Recipe& recipe) {
  recipe.only({"languages"});
  recipe.refuse_codes();
  recipe.add(std::make_shared<Idn>(recipe.node));
}

}  // namespace eppgate::filters
