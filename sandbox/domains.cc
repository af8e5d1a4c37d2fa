// RFC 5731, with the NAPTR records of RFC 4114 and the restore of RFC 3915.

#include <algorithm>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"
#include "gateway/xml/characters.h"
#include "sandbox/objects.h"

namespace eppgate::sandbox {
namespace {

using namespace std::chrono;

Timestamp extended(Timestamp from, const xml::Node& period, Timestamp now) {
  constexpr auto kLongestTerm = days(3654);
  const months added(months_in(period));
  const sys_days midnight = floor<days>(from);
  const Timestamp until = sys_days(year_month_day(midnight) + added) + (from - midnight);
  if (until > now + kLongestTerm) throw Refused{Code::policy_error, "a registration may reach at most ten years ahead"};
  return until;
}

bool same_record(const xml::Node& a, const xml::Node& b) {
  return std::ranges::equal(a.children, b.children, [](const xml::Node& x, const xml::Node& y) {
    if (x.name != y.name) return false;
    if (x.name == "order" || x.name == "pref") return std::stoi(x.token()) == std::stoi(y.token());
    return x.name == "regex" ? x.token() == y.token() : xml::equal_ignoring_case(x.token(), y.token());
  });
}

void add_links(Domain& domain, const xml::Node& list, const xml::Node& records, Store& store) {
  if (list["ns"]["hostAttr"].exists()) throw Refused{Code::unimplemented_option, "name servers are host objects here"};
  for (const xml::Node& server : list["ns"].children)
    domain.name_servers.insert(find(store.hosts, name_in(server)).key);
  for (const xml::Node* contact : list.all("contact"))
    domain.contacts.emplace(contact->attribute("type"), find(store.contacts, contact->token()).key);
  for (const xml::Node* record : records.all("naptr")) {
    if (std::ranges::any_of(domain.records, [&](const xml::Node& held) { return same_record(held, *record); }))
      throw Refused{Code::policy_error, "it already has that record"};
    domain.records.push_back(*record);
  }
}

void remove_links(Domain& domain, const xml::Node& list, const xml::Node& records) {
  bool had_all = true;
  for (const xml::Node& server : list["ns"].children)
    had_all = domain.name_servers.erase(name_in(server)) != 0 && had_all;
  for (const xml::Node* contact : list.all("contact"))
    had_all = domain.contacts.erase({contact->attribute("type"), contact->token()}) != 0 && had_all;
  for (const xml::Node* record : records.all("naptr")) {
    had_all = std::erase_if(domain.records, [&](const xml::Node& held) { return same_record(held, *record); }) != 0 &&
              had_all;
  }
  if (!had_all)
    throw Refused{Code::policy_error, "it does not have a name server, contact or record that is to be removed"};
}

void set_registrant(Domain& domain, const xml::Node& registrant, Store& store) {
  if (registrant.exists())
    domain.registrant = registrant.token().empty() ? "" : find(store.contacts, registrant.token()).key;
}

void add_restore_status(Request& request, std::string_view root) {
  Data(request.extension_data, epp::kGracePeriodUri, root).add("rgpStatus", "", {{"s", "pendingRestore"}});
}

void show(const Domain& domain, Request& request) {
  proves_auth_info(domain, request);
  const std::string hosts = request.object["name"].attribute("hosts");
  Data data(request.data, epp::kDomainUri, "infData");
  data.add("name", domain.key).add("roid", domain.roid);
  add_statuses(data, domain, domain.name_servers.empty() && domain.records.empty() ? "inactive" : "");
  data.add("registrant", domain.registrant);
  for (const auto& [role, id] : domain.contacts) data.add("contact", id, {{"type", role}});
  if (!domain.name_servers.empty() && hosts != "none" && hosts != "sub") {
    data.open("ns");
    for (const std::string& server : domain.name_servers) data.add("hostObj", server);
    data.close();
  }
  for (const auto& [name, host] : request.store.hosts) {
    if (epp::is_under(name, domain.key) && hosts != "none" && hosts != "del") data.add("host", name);
  }
  add_history(data, domain, request);
  show_delegation(domain.delegation, request.extension_data);
  if (domain.awaits_report) add_restore_status(request, "infData");
  if (domain.records.empty()) return;
  Data records(request.extension_data, epp::kEnumUri, "infData");
  for (const xml::Node& record : domain.records) records.copy(record);
}

void update(Domain& domain, Request& request) {
  const xml::Node& records = request.extension(epp::kEnumUri);
  begin_update(domain, request);
  remove_links(domain, request.object["rem"], records["rem"]);
  add_links(domain, request.object["add"], records["add"], request.store);
  if (records["rem"].exists() && domain.records.empty())
    throw Refused{Code::policy_error, "an update that removes the last NAPTR record must add another"};
  set_registrant(domain, request.object["chg"]["registrant"], request.store);
  change_delegation(domain.delegation, request.extension(epp::kSecureDnsUri));
}

// It comes back without the contacts and name servers that have been deleted since.
Domain redeemed(const std::string& name, const Store& store) {
  const auto deleted = store.deleted_domains.find(name);
  if (!obstacle_to(store, name).empty()) throw Refused{Code::status_prohibits, "the name is in use"};
  if (deleted == store.deleted_domains.end()) throw Refused{Code::does_not_exist, name + " does not exist"};
  Domain domain = deleted->second;
  if (!store.contacts.contains(domain.registrant)) domain.registrant.clear();
  std::erase_if(domain.contacts, [&](const auto& contact) { return !store.contacts.contains(contact.second); });
  std::erase_if(domain.name_servers, [&](const std::string& server) { return !store.hosts.contains(server); });
  return domain;
}

void restore(Request& request, const xml::Node& order) {
  Store& store = request.store;
  const std::string name = name_in(request.object["name"]);
  const bool is_report = order.attribute("op") == "report";
  if (is_report != order["report"].exists())
    throw Refused{is_report ? Code::parameter_missing : Code::policy_error, "rgp:report goes with the op report"};
  const auto live = store.domains.find(name);
  const bool is_awaited = is_report && live != store.domains.end() && live->second.awaits_report;
  Domain domain = is_awaited ? live->second : redeemed(name, store);
  if (domain.sponsor != request.registrar) throw Refused{Code::authorization_error, "another registrar sponsors it"};
  domain.awaits_report = !is_report;
  charge_fee(request, is_awaited ? "update" : "restore");
  if (domain.awaits_report) add_restore_status(request, "upData");
  store.deleted_domains.erase(name);
  store.domains[name] = domain;
}

void renew(Domain& domain, Request& request) {
  authorise(domain, request, "Renew");
  const Timestamp expires = domain.expires.value_or(request.now);
  if (request.object["curExpDate"].token().substr(0, 10) != epp::format_time(expires).substr(0, 10))
    throw Refused{Code::policy_error, "curExpDate is not its expiry date"};
  domain.expires = extended(expires, request.object["period"], request.now);
  Data(request.data, epp::kDomainUri, "renData").add("name", domain.key).add("exDate", domain.expires);
}

void transfer(Domain& domain, Request& request) {
  const bool requested = request.verb.attribute("op") == "request";
  serve_transfer(domain, request,
                 requested ? extended(domain.expires.value_or(request.now), request.object["period"], request.now)
                           : domain.expires);
  for (auto& [name, host] : request.store.hosts) {
    if (epp::is_under(name, domain.key) && std::exchange(host.sponsor, domain.sponsor) != domain.sponsor)
      host.transferred = request.now;
  }
}

}  // namespace

Domain new_domain(Request& request, const xml::Node& create) {
  const std::string name = name_in(create["name"]);
  if (const std::string obstacle = obstacle_to(request.store, name); !obstacle.empty())
    throw Refused{Code::exists, obstacle};
  Domain domain;
  begin_life(domain, request, name);
  domain.expires = extended(request.now, create["period"], request.now);
  domain.password = password_in(create["authInfo"]);
  domain.variants = variants_of(name);
  set_registrant(domain, create["registrant"], request.store);
  add_links(domain, create, request.extension(epp::kEnumUri), request.store);
  change_delegation(domain.delegation, request.extension(epp::kSecureDnsUri));
  return domain;
}

void add_creation_data(std::string& out, const Domain& domain) {
  Data(out, epp::kDomainUri, "creData")
      .add("name", domain.key)
      .add("crDate", domain.created)
      .add("exDate", domain.expires);
}

void serve_domain(Request& request) {
  Store& store = request.store;
  const std::string& verb = request.object.name;
  if (verb == "check") {
    answer_check(request, [&](const std::string& name) { return obstacle_to(store, name); });
    return quote_fees(request);
  }
  if (const xml::Node& order = request.extension(epp::kGracePeriodUri)["restore"]; order.exists())
    return restore(request, order);
  Domain domain =
      verb == "create" ? new_domain(request, request.object) : find(store.domains, name_in(request.object["name"]));
  if (verb == "info") return show(domain, request);
  if (verb == "delete") {
    authorise(domain, request, "Delete");
    if (std::ranges::any_of(store.hosts, [&](const auto& host) { return epp::is_under(host.first, domain.key); }))
      throw Refused{Code::association_prohibits, "it has hosts below it"};
    store.domains.erase(domain.key);
    store.deleted_domains[domain.key] = domain;
    return;
  }
  if (verb == "create") add_creation_data(request.data, domain);
  if (verb == "renew") renew(domain, request);
  if (verb == "transfer") transfer(domain, request);
  if (verb == "update") update(domain, request);
  charge_fee(request, verb);
  store.domains[domain.key] = domain;
}

}  // namespace eppgate::sandbox
