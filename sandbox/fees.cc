// RFC 8748, with prices that are made up for the purpose.

#include <cstdlib>

#include <fmt/core.h>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"
#include "gateway/xml/characters.h"
#include "sandbox/objects.h"

namespace eppgate::sandbox {
namespace {

constexpr std::string_view kCurrency = "USD";
constexpr double kRoundingError = 1e-6;
constexpr int kCentsAMonth = 100;
constexpr int kCentsARestore = 4000;
constexpr int kPremiumFactor = 10;

bool is_premium(const std::string& name) { return name.starts_with("premium"); }
bool is_for_a_period(const std::string& action) { return xml::is_among(action, {"create", "renew", "transfer"}); }

int cents_for(const std::string& action, const std::string& name, const xml::Node& period) {
  if (!is_for_a_period(action)) return action == "restore" ? kCentsARestore : 0;
  return months_in(period) * kCentsAMonth * (is_premium(name) ? kPremiumFactor : 1);
}

std::string amount_of(int cents) { return fmt::format("{}.{:02}", cents / 100, cents % 100); }

void check_currency(const xml::Node& extension) {
  if (extension["currency"].exists() && extension["currency"].token() != kCurrency)
    throw Refused{Code::range_error, "fees are in " + std::string(kCurrency)};
}

void quote(Data& data, const std::string& name, const xml::Node& command) {
  const std::string action = command.attribute("name");
  if (action == "custom" || !command.attribute("phase").empty() || !command.attribute("subphase").empty())
    throw Refused{Code::range_error, "the sandbox has no custom commands and no launch phases"};
  const xml::Node& period = command["period"];
  data.open("command", {{"name", action}, {"standard", is_premium(name) ? "0" : "1"}});
  if (action != "restore")
    data.add("period", period.exists() ? period.token() : "1",
             {{"unit", period.exists() ? period.attribute("unit") : "y"}});
  data.add("fee", amount_of(cents_for(action, name, period))).close();
}

}  // namespace

void quote_fees(Request& request) {
  const xml::Node& extension = request.extension(epp::kFeeUri);
  if (!extension.exists()) return;
  check_currency(extension);
  Data data(request.extension_data, epp::kFeeUri, "chkData");
  data.add("currency", kCurrency);
  for (const xml::Node& key : request.object.children) {
    const std::string name = epp::canonical_name(key.token());
    const bool is_valid = is_full_name(name);
    data.open("cd", {{"avail", is_valid ? "1" : "0"}}).add("objID", key.token());
    if (is_valid) {
      data.add("class", is_premium(name) ? "premium" : "standard");
      for (const xml::Node* command : extension.all("command")) quote(data, name, *command);
    } else {
      data.add("reason", "Not a valid name");
    }
    data.close();
  }
}

void charge_fee(Request& request, const std::string& action) {
  static const std::map<std::string, std::string> results{
      {"create", "creData"}, {"renew", "renData"}, {"transfer", "trnData"}, {"update", "updData"}};
  const xml::Node& extension = request.extension(epp::kFeeUri);
  if (!extension.exists()) return;
  check_currency(extension);
  const int cents = cents_for(action, name_in(request.object["name"]), request.object["period"]);
  double offered = 0;
  for (const xml::Node* fee : extension.all("fee")) offered += std::strtod(fee->token().c_str(), nullptr);
  if (offered * 100 + kRoundingError < cents) throw Refused{Code::range_error, "the fee is " + amount_of(cents)};
  Data(request.extension_data, epp::kFeeUri, results.at(extension.name))
      .add("currency", kCurrency)
      .add("fee", amount_of(cents));
}

}  // namespace eppgate::sandbox
