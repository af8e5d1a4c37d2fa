// RFC 5732.

#include <algorithm>

#include "config/address.h"
#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"
#include "sandbox/objects.h"

namespace eppgate::sandbox {
namespace {

template <class Visit>
void for_each_delegation(Store& store, Visit visit) {
  for (auto& [name, domain] : store.domains) {
    visit(domain.name_servers);
    for (auto& [variant_name, variant] : domain.variants) visit(variant.name_servers);
  }
}

bool is_linked(Store& store, const std::string& name) {
  bool linked = false;
  for_each_delegation(store, [&](const std::set<std::string>& servers) { linked = linked || servers.contains(name); });
  return linked;
}

void claim_name(const Request& request, const std::string& name) {
  if (request.store.hosts.contains(name)) throw Refused{Code::exists, name + " exists"};
  for (const auto& [parent, domain] : request.store.domains) {
    if (epp::is_under(name, parent) && domain.sponsor != request.registrar)
      throw Refused{Code::authorization_error, "another registrar sponsors " + parent};
  }
}

std::pair<std::string, std::string> address_in(const xml::Node& node) {
  const auto address = config::Address::parse(node.token());
  const std::string version = node.attribute("ip") == "v6" ? "v6" : "v4";
  if (!address || address->is_v4() != (version == "v4"))
    throw Refused{Code::value_syntax_error, "host:addr is not an IP" + version + " address"};
  return {version, address->text()};
}

void update(Host host, Request& request) {
  const std::string old_name = host.key;
  begin_update(host, request);
  for (const xml::Node* address : request.object["rem"].all("addr")) {
    if (host.addresses.erase(address_in(*address)) == 0)
      throw Refused{Code::policy_error, "it does not have that address"};
  }
  for (const xml::Node* address : request.object["add"].all("addr")) host.addresses.insert(address_in(*address));
  if (request.object["chg"].exists()) {
    host.key = name_in(request.object["chg"]["name"]);
    claim_name(request, host.key);
    request.store.hosts.erase(old_name);
    for_each_delegation(request.store, [&](std::set<std::string>& servers) {
      if (servers.erase(old_name) != 0) servers.insert(host.key);
    });
  }
  request.store.hosts[host.key] = host;
}

}  // namespace

void serve_host(Request& request) {
  auto& hosts = request.store.hosts;
  const std::string& verb = request.object.name;
  if (verb == "check")
    return answer_check(request, [&](const std::string& key) { return hosts.contains(key) ? "In use" : ""; });
  const std::string name = name_in(request.object["name"]);
  if (verb == "create") {
    claim_name(request, name);
    Host host;
    begin_life(host, request, name);
    for (const xml::Node* address : request.object.all("addr")) host.addresses.insert(address_in(*address));
    hosts[name] = host;
    Data(request.data, epp::kHostUri, "creData").add("name", name).add("crDate", request.now);
    return;
  }
  const Host& host = find(hosts, name);
  if (verb == "update") return update(host, request);
  if (verb == "delete") {
    authorise(host, request, "Delete");
    if (is_linked(request.store, name)) throw Refused{Code::association_prohibits, "a domain uses it"};
    hosts.erase(name);
    return;
  }
  Data data(request.data, epp::kHostUri, "infData");
  data.add("name", name).add("roid", host.roid);
  add_statuses(data, host, is_linked(request.store, name) ? "linked" : "");
  for (const auto& [version, address] : host.addresses) data.add("addr", address, {{"ip", version}});
  add_history(data, host, request);
}

}  // namespace eppgate::sandbox
