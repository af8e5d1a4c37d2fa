// The IDN object of draft-chung-idnop-epp-idn-00, with a small variant table that is made up for the purpose.

#include <algorithm>
#include <array>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"
#include "gateway/xml/characters.h"
#include "sandbox/objects.h"

namespace eppgate::sandbox {
namespace {

struct Substitution {
  std::string_view from;
  std::string_view to;
  std::string_view reservation;
  std::string_view zone;
};

// A variant that needs several takes the terms of the last.
constexpr auto kTable = std::to_array<Substitution>({
    {"ß", "ss", "aZV", "S"},
    {"国", "國", "aZV", "A"},
    {"國", "国", "aZV", "A"},
    {"é", "e", "nRV", "N"},
    {"ä", "ae", "nRV", "S"},
    {"ö", "oe", "rRV", ""},
});

Domain* primary_of(Store& store, const std::string& variant) {
  const auto found =
      std::ranges::find_if(store.domains, [&](const auto& entry) { return entry.second.variants.contains(variant); });
  return found == store.domains.end() ? nullptr : &found->second;
}

Variant& variant_in(Domain& domain, const xml::Node& var) {
  const auto found = domain.variants.find(name_in(var["name"]));
  if (found == domain.variants.end())
    throw Refused{Code::policy_error, var["name"].token() + " is not a variant of this domain"};
  return found->second;
}

void activate(Variant& variant) {
  if (variant.reservation == "rRV") throw Refused{Code::policy_error, "a restricted variant cannot be activated"};
  variant.listed = variant.active = true;
}

void add_variant(Domain& domain, const xml::Node& var, Store& store) {
  Variant& variant = variant_in(domain, var);
  activate(variant);
  if (var["ns"].exists() && variant.zone != "N")
    throw Refused{Code::policy_error, "this variant follows its primary's name servers"};
  for (const xml::Node* server : var.all("ns")) variant.name_servers.insert(find(store.hosts, name_in(*server)).key);
}

void add_variant_names(Data& data, const std::map<std::string, Variant>& variants, Store& store) {
  for (const auto& [name, variant] : variants) {
    const Domain* owner = primary_of(store, name);
    const bool exists = store.domains.contains(name) || (owner != nullptr && owner->variants.at(name).listed);
    data.add("name", epp::unicode_name(name),
             {{"a", exists ? "0" : "1"}, {"r", variant.reservation}, {"z", variant.zone}});
  }
}

void refuse_final_dots(const xml::Node& node) {
  if (xml::is_among(node.name, {"name", "primary", "ns", "hostObj"}) && epp::has_final_dot(node.token()))
    throw Refused{Code::value_syntax_error, "a name must not end in a dot"};
  for (const xml::Node& child : node.children) refuse_final_dots(child);
}

void check(Request& request) {
  Data data(request.data, epp::kIdnUri, "chkData");
  for (const xml::Node& primary : request.object.children) {
    const std::string name = name_in(primary["name"]);
    const std::string obstacle = obstacle_to(request.store, name);
    data.open("cd")
        .add("primary", primary["name"].token(), {{"avail", obstacle.empty() ? "1" : "0"}})
        .add("reason", obstacle);
    add_variant_names(data, variants_of(name), request.store);
    data.close();
  }
}

void show_set(Request& request) {
  const xml::Node& primary = request.object["primary"];
  const Domain& domain = find(request.store.domains, name_in(primary));
  const std::string reservation = primary.attribute("r") == "AutoZV" ? "aZV" : primary.attribute("r");
  const std::string zone = primary.attribute("z");
  Data data(request.data, epp::kIdnUri, "infData");
  data.add("primary", epp::unicode_name(domain.key));
  for (const auto& [name, variant] : domain.variants) {
    const bool wanted = (reservation.empty() && zone.empty()) || reservation == "all" ||
                        reservation == variant.reservation ||
                        (variant.active && (zone == "all" || zone == variant.zone));
    if (variant.listed && wanted)
      data.add("name", epp::unicode_name(name), {{"status", variant.active ? "active" : "inactive"}});
  }
}

void show_variant(Request& request) {
  const std::string name = name_in(request.object["name"]);
  const Domain* domain = primary_of(request.store, name);
  if (domain == nullptr || !domain->variants.at(name).listed)
    throw Refused{Code::does_not_exist, "no domain has this variant"};
  const Variant& variant = domain->variants.at(name);
  const std::string hosts = request.object["name"].attribute("hosts");
  Data data(request.data, epp::kIdnUri, "infData");
  data.add("name", epp::unicode_name(name));
  for (const std::string& server :
       variant.zone == "N" || !variant.active ? variant.name_servers : domain->name_servers) {
    if (hosts != "none" && hosts != "sub") data.add("ns", server);
  }
  for (const auto& [host_name, host] : request.store.hosts) {
    if (epp::is_under(host_name, name) && hosts != "none" && hosts != "del") data.add("host", host_name);
  }
  if (variant.reservation != "rRV") data.add("status", "", {{"s", variant.active ? "activated" : "inactive"}});
}

void create(Request& request) {
  Domain domain = new_domain(request, request.object["create"]);
  for (const xml::Node* var : request.object.all("var")) add_variant(domain, *var, request.store);
  request.store.domains[domain.key] = domain;
  Data data(request.data, epp::kIdnUri, "creData");
  add_creation_data(request.data, domain);
  add_variant_names(data, domain.variants, request.store);
}

void update(Request& request) {
  Domain domain = find(request.store.domains, name_in(request.object["primary"]));
  begin_update(domain, request);
  for (const xml::Node& var : request.object["add"].children) add_variant(domain, var, request.store);
  for (const xml::Node& var : request.object["rem"].children) {
    Variant& variant = variant_in(domain, var);
    for (const xml::Node* server : var.all("ns"))
      variant.name_servers.erase(find(request.store.hosts, name_in(*server)).key);
    // A removed variant stays out of everyone else's reach.
    if (!var["ns"].exists()) variant = {variant.reservation, variant.zone, false, false, {}};
  }
  for (const xml::Node& var : request.object["chg"].children) {
    Variant& variant = variant_in(domain, var);
    if (var["status"].attribute("s") != "inactive") activate(variant);
    variant.active = var["status"].attribute("s") != "inactive";
  }
  request.store.domains[domain.key] = domain;
}

}  // namespace

std::map<std::string, Variant> variants_of(const std::string& name) {
  const std::string label = epp::unicode_name(name.substr(0, name.find('.')));
  const std::string suffix(name.substr(std::min(name.find('.'), name.size())));
  std::map<std::string, Variant> spellings{{label, {}}};
  for (const Substitution& rule : kTable) {
    if (label.find(rule.from) == std::string::npos) continue;
    for (const auto& [spelling, terms] : std::map(spellings)) {
      std::string changed = spelling;
      for (std::size_t at = changed.find(rule.from); at != std::string::npos; at = changed.find(rule.from, at))
        changed.replace(at, rule.from.size(), rule.to);
      spellings.try_emplace(
          changed, Variant{std::string(rule.reservation), std::string(rule.zone), true, rule.reservation == "aZV", {}});
    }
  }
  spellings.erase(label);
  std::map<std::string, Variant> variants;
  for (const auto& [spelling, terms] : spellings) variants.emplace(epp::canonical_name(spelling + suffix), terms);
  return variants;
}

std::string obstacle_to(const Store& store, const std::string& name) {
  if (store.domains.contains(name)) return "In use";
  const auto own = variants_of(name);
  for (const auto& [other, domain] : store.domains) {
    if (domain.variants.contains(name)) return "A variant of another name";
    if (own.contains(other) || std::ranges::any_of(own, [&held = domain.variants](const auto& variant) {
          return held.contains(variant.first);
        }))
      return "One of its variants is taken";
  }
  return {};
}

void serve_idn(Request& request) {
  refuse_final_dots(request.object);
  const std::string& verb = request.object.name;
  if (verb == "check") return check(request);
  if (verb == "create") return create(request);
  if (verb == "update") return update(request);
  request.object["primary"].exists() ? show_set(request) : show_variant(request);
}

}  // namespace eppgate::sandbox
