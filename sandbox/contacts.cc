// RFC 5733.

#include <algorithm>

#include "gateway/epp/names.h"
#include "sandbox/objects.h"

namespace eppgate::sandbox {
namespace {

bool is_linked(const Store& store, const std::string& id) {
  return std::ranges::any_of(store.domains, [&](const auto& entry) { return entry.second.uses_contact(id); });
}

// A change names only the parts that differ. An empty organisation clears it.
xml::Node changed_postal_info(const xml::Node& old, const xml::Node& change) {
  xml::Node merged = change;
  merged.children.clear();
  for (const std::string part : {"name", "org", "addr"}) {
    const xml::Node& chosen = change[part].exists() ? change[part] : old[part];
    if (!chosen.exists() && part != "org")
      throw Refused{Code::parameter_missing, "a new contact:postalInfo needs contact:" + part};
    if (!chosen.children.empty() || !chosen.token().empty()) merged.children.push_back(chosen);
  }
  return merged;
}

void apply_details(Contact& contact, const xml::Node& details) {
  const auto postal = details.all("postalInfo");
  if (postal.size() == 2 && postal[0]->attribute("type") == postal[1]->attribute("type"))
    throw Refused{Code::policy_error, "there may be one contact:postalInfo of each type"};
  for (const xml::Node& detail : details.children) {
    if (detail.name == "postalInfo") {
      xml::Node& held = contact.details[detail.attribute("type")];
      held = changed_postal_info(held, detail);
    } else if (detail.name != "id" && detail.name != "authInfo") {
      contact.details[detail.name] = detail.token().empty() && detail.children.empty() ? xml::Node{} : detail;
    }
  }
}

// Others see no optional detail that the contact has asked to withhold, unless they know its authInfo.
void show(Contact contact, Request& request) {
  const xml::Node& disclose = contact.details["disclose"];
  const bool withholds = disclose.attribute("flag") == "0" || disclose.attribute("flag") == "false";
  if (!proves_auth_info(contact, request) && contact.sponsor != request.registrar && withholds) {
    if (disclose["name"].exists() || disclose["addr"].exists() || disclose["email"].exists())
      throw Refused{Code::authorization_error, "the contact's details are not disclosed"};
    for (const xml::Node& hidden : disclose.children) {
      if (hidden.name != "org") contact.details.erase(hidden.name);
      if (hidden.name == "org")
        std::erase_if(contact.details[hidden.attribute("type")].children,
                      [](const xml::Node& part) { return part.name == "org"; });
    }
  }
  Data data(request.data, epp::kContactUri, "infData");
  data.add("id", contact.key).add("roid", contact.roid);
  add_statuses(data, contact, is_linked(request.store, contact.key) ? "linked" : "");
  for (const char* detail : {"int", "loc", "voice", "fax", "email"}) data.copy(contact.details[detail]);
  add_history(data, contact, request);
  data.copy(disclose);
}

}  // namespace

void serve_contact(Request& request) {
  auto& contacts = request.store.contacts;
  const std::string& verb = request.object.name;
  const std::string id = request.object["id"].token();
  if (verb == "check")
    return answer_check(request, [&](const std::string& key) { return contacts.contains(key) ? "In use" : ""; });
  if (verb == "create") {
    if (contacts.contains(id)) throw Refused{Code::exists, id + " exists"};
    Contact contact;
    begin_life(contact, request, id);
    apply_details(contact, request.object);
    contact.password = password_in(request.object["authInfo"]);
    contacts[id] = contact;
    Data(request.data, epp::kContactUri, "creData").add("id", id).add("crDate", request.now);
    return;
  }
  Contact contact = find(contacts, id);
  if (verb == "info") return show(contact, request);
  if (verb == "delete") {
    authorise(contact, request, "Delete");
    if (is_linked(request.store, id)) throw Refused{Code::association_prohibits, "a domain uses it"};
    contacts.erase(id);
    return;
  }
  if (verb == "transfer") {
    serve_transfer(contact, request);
  } else {
    begin_update(contact, request);
    apply_details(contact, request.object["chg"]);
  }
  contacts[id] = contact;
}

}  // namespace eppgate::sandbox
