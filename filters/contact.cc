// What RFC 5733 asks of a contact and its schema cannot say. Reasons name the element, never its personal value.

#include <algorithm>
#include <optional>
#include <set>

#include "filters/filters.h"
#include "gateway/epp/dns_name.h"

namespace eppgate::filters {
namespace {

using epp::Code;
using MaybeRefusal = std::optional<epp::Refusal>;

// ISO 3166-1 alpha-2, as assigned.
constexpr std::string_view kCountries =
    "AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY BZ "
    "CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO FR "
    "GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO "
    "JP "
    "KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ MR MS "
    "MT "
    "MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW PY QA RE RO RS RU "
    "RW "
    "SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ "
    "UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM ZW";

bool is_all_ascii(const xml::Node& node) {
  return std::ranges::all_of(node.text, xml::is_ascii) && std::ranges::all_of(node.children, is_all_ascii);
}

// +CC.NUMBER, with at most 15 digits in all.
bool is_phone_number(std::string_view text) {
  const std::size_t dot = text.find('.');
  return text.starts_with('+') && dot >= 2 && dot <= 4 && text[1] != '0' && dot + 1 < text.size() &&
         text.size() <= 17 && static_cast<std::size_t>(std::ranges::count_if(text, xml::is_digit)) == text.size() - 2;
}

// RFC 5322's addr-spec, without comments.
bool is_mail_address(std::string_view text) {
  const std::size_t at = text.rfind('@');
  if (at == std::string_view::npos || at == 0 || at > 64 ||
      !std::ranges::all_of(text, [](char c) { return c >= ' ' && c <= '~'; }))
    return false;
  const std::string_view local = text.substr(0, at);
  const std::string_view domain = text.substr(at + 1);
  const auto is_atom_text = [](char c) {
    return xml::is_letter(c) || xml::is_digit(c) ||
           std::string_view(".!#$%&'*+-/=?^_`{|}~").find(c) != std::string_view::npos;
  };
  const bool quoted = local.size() >= 2 && local.starts_with('"') && local.ends_with('"');
  const bool dotted = std::ranges::all_of(local, is_atom_text) && !local.starts_with('.') && !local.ends_with('.') &&
                      local.find("..") == std::string_view::npos;
  const bool literal = domain.size() > 2 && domain.starts_with('[') && domain.ends_with(']');
  return (quoted || dotted) && (literal || (!domain.ends_with('.') && epp::is_host_name(epp::canonical_name(domain))));
}

MaybeRefusal check_statuses(const xml::Node& list) {
  for (const xml::Node* status : list.all("status")) {
    if (!status->attribute("s").starts_with("client"))
      return epp::Refusal{Code::policy_error, "a client may add and remove only statuses that start with client"};
  }
  return {};
}

class Contact final : public chain::Filter {
 public:
  explicit Contact(const config::Node& node) {
    for (std::size_t at = 0; at < kCountries.size(); at += 3) countries_.emplace(kCountries.substr(at, 2));
    for (const config::Node& code : node["extra_countries"].list()) {
      if (code.text().size() != 2) code.fail("a country code has two letters");
      countries_.insert(upper_case(code.text()));
    }
  }

  [[nodiscard]] chain::Recheck recheck() const override { return chain::Recheck::always; }

  chain::Verdict on_command(chain::Exchange& exchange) const override {
    const epp::Command& command = exchange.command;
    if (command.object != epp::Object::contact ||
        (command.verb != epp::Verb::create && command.verb != epp::Verb::update))
      return {};
    const xml::Node& object = exchange.object();
    const MaybeRefusal objection =
        command.verb == epp::Verb::create ? check_details(object) : check_update(object, !command.extensions.empty());
    return objection ? chain::Verdict::reply(objection->code, objection->reason) : chain::Verdict::pass();
  }

 private:
  static std::string upper_case(std::string text) {
    for (char& c : text) c = xml::is_letter(c) ? static_cast<char>(c & ~0x20) : c;
    return text;
  }

  [[nodiscard]] MaybeRefusal check_update(const xml::Node& update, bool extended) const {
    const auto& changes = update["chg"].children;
    const auto changes_nothing = [](const xml::Node& change) {
      return change.name == "postalInfo" && change.children.empty();
    };
    if (!extended && update["add"].children.empty() && update["rem"].children.empty() &&
        std::ranges::all_of(changes, changes_nothing)) {
      return epp::Refusal{Code::parameter_missing,
                          "an update must add, remove or change something, unless it has an extension"};
    }
    if (auto objection = check_statuses(update["add"])) return objection;
    if (auto objection = check_statuses(update["rem"])) return objection;
    return check_details(update["chg"]);
  }

  [[nodiscard]] MaybeRefusal check_details(const xml::Node& details) const {
    const auto malformed = [](const std::string& why) { return epp::Refusal{Code::value_syntax_error, why}; };
    std::set<std::string> types;
    for (const xml::Node* postal : details.all("postalInfo")) {
      const xml::Node& country = (*postal)["addr"]["cc"];
      if (!types.insert(postal->attribute("type")).second)
        return epp::Refusal{Code::policy_error, "there may be one contact:postalInfo of each type"};
      if (postal->attribute("type") == "int" && !is_all_ascii(*postal))
        return malformed("contact:postalInfo of type int must be ASCII; use type loc for other scripts");
      if (country.exists() && !countries_.contains(upper_case(country.token())))
        return epp::Refusal{Code::range_error, "contact:cc must be a country code of ISO 3166-1"};
    }
    for (const std::string name : {"voice", "fax"}) {
      const std::string number = details[name].token();
      if (!number.empty() && !is_phone_number(number))
        return malformed("contact:" + name + " must be a number such as +44.2079460000");
      if (number.empty() && !details[name].attribute("x").empty())
        return malformed("contact:" + name + " has an extension but no number");
    }
    if (details["disclose"].exists() && details["disclose"].children.empty())
      return epp::Refusal{Code::parameter_missing, "contact:disclose must name at least one element"};
    if (details["email"].exists() && !is_mail_address(details["email"].token()))
      return malformed("contact:email must be an ASCII address such as name@example.com");
    return {};
  }

  std::set<std::string> countries_;
};

}  // namespace

void add_contact(const Recipe& recipe) {
  recipe.only({"extra_countries"});
  recipe.refuse_codes();
  recipe.add(std::make_shared<Contact>(recipe.node));
}

}  // namespace eppgate::filters
