// RFC 5910, with either interface.

#include <algorithm>

#include "gateway/epp/names.h"
#include "gateway/schema/lexical.h"
#include "sandbox/objects.h"

namespace eppgate::sandbox {
namespace {

// A DS record is the same with or without its key.
bool is_same_key(const xml::Node& a, const xml::Node& b) {
  using schema::Syntax;
  return a.name == b.name && std::ranges::all_of(a.children, [&](const xml::Node& field) {
           const Syntax binary = field.name == "digest" ? Syntax::hex : Syntax::base64;
           const Syntax syntax = field.name == "digest" || field.name == "pubKey" ? binary : Syntax::integer;
           return field.name == "keyData" || std::is_eq(schema::order_of(field.token(), b[field.name].token(), syntax));
         });
}

void add_keys(Delegation& delegation, const xml::Node& list) {
  for (const xml::Node& key : list.children) {
    if (key.name == "maxSigLife") {
      delegation.signature_life = key.token();
      continue;
    }
    if (!delegation.keys.empty() && delegation.keys[0].name != key.name)
      throw Refused{Code::policy_error, "a domain has either dsData or keyData; remove all of the other kind first"};
    if (std::ranges::any_of(delegation.keys, [&](const xml::Node& held) { return is_same_key(held, key); }))
      throw Refused{Code::policy_error, "it already has that " + key.name};
    delegation.keys.push_back(key);
  }
}

}  // namespace

void change_delegation(Delegation& delegation, const xml::Node& extension) {
  if (extension.name != "update") return add_keys(delegation, extension);
  if (extension.children.empty()) throw Refused{Code::parameter_missing, "secDNS:update needs rem, add or chg"};
  for (const xml::Node& key : extension["rem"].children) {
    if (key.name == "all") {
      if (key.token() == "true" || key.token() == "1") delegation.keys.clear();
    } else if (std::erase_if(delegation.keys, [&](const xml::Node& held) { return is_same_key(held, key); }) == 0) {
      throw Refused{Code::policy_error, "it does not have that " + key.name};
    }
  }
  add_keys(delegation, extension["add"]);
  add_keys(delegation, extension["chg"]);
}

void show_delegation(const Delegation& delegation, std::string& out) {
  if (delegation.keys.empty()) return;
  Data data(out, epp::kSecureDnsUri, "infData");
  data.add("maxSigLife", delegation.signature_life);
  for (const xml::Node& key : delegation.keys) data.copy(key);
}

}  // namespace eppgate::sandbox
