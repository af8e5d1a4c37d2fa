#include "sandbox/objects.h"

#include <utility>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/names.h"

namespace eppgate::sandbox {
namespace {

constexpr auto kTimeToAct = std::chrono::days(5);

void add_transfer_data(std::string& out, const Object& object, const Transfer& transfer, const Request& request) {
  Data(out, request.object.uri, "trnData")
      .add(request.object.children[0].name, object.key)
      .add("trStatus", transfer.status)
      .add("reID", transfer.requester)
      .add("reDate", transfer.requested)
      .add("acID", transfer.actor)
      .add("acDate", transfer.acted)
      .add("exDate", transfer.expires);
}

// The registrant or a contact of a domain, whose authInfo does as well as its own.
const Object* contact_of(const Object& object, const std::string& roid, const Store& store) {
  const auto domain = store.domains.find(object.key);
  if (domain == store.domains.end() || domain->second.roid != object.roid) return nullptr;
  for (const auto& [id, contact] : store.contacts) {
    if (contact.roid == roid && domain->second.uses_contact(id)) return &contact;
  }
  return nullptr;
}

void request_transfer(Object& object, Request& request, std::optional<Timestamp> expires) {
  if (object.sponsor == request.registrar) throw Refused{Code::not_transferable, "you already sponsor it"};
  if (!proves_auth_info(object, request)) throw Refused{Code::parameter_missing, "a transfer request needs authInfo"};
  if (object.is_being_transferred()) throw Refused{Code::pending_transfer, "a transfer is already pending"};
  if (object.statuses.contains("clientTransferProhibited"))
    throw Refused{Code::status_prohibits, "it has the status clientTransferProhibited"};
  object.transfer = {"pending", request.registrar, object.sponsor, request.now, request.now + kTimeToAct, expires};
  request.code = Code::pending;
}

void end_transfer(Object& object, Transfer& transfer, const Request& request, const std::string& operation) {
  if (request.registrar != (operation == "cancel" ? transfer.requester : object.sponsor))
    throw Refused{Code::authorization_error, "this is for the other party to do"};
  transfer.status = operation == "cancel" ? "clientCancelled" : "clientRejected";
  transfer.acted = request.now;
  if (operation != "approve") return transfer.expires.reset();
  transfer.status = "clientApproved";
  object.sponsor = transfer.requester;
  object.transferred = request.now;
  object.expires = transfer.expires;
}

}  // namespace

Data::Data(std::string& out, std::string_view uri, std::string_view root)
    : writer_(out), prefix_(epp::usual_prefix(uri)) {
  writer_.open((prefix_ + ':').append(root), {{"xmlns:" + prefix_, uri}});
  prefix_ += ':';
}

Data& Data::add(std::string_view name, std::string_view text, xml::Writer::Attributes attributes) {
  if (!text.empty() || attributes.size() > 0) writer_.leaf(prefix_ + std::string(name), text, attributes);
  return *this;
}

Data& Data::open(std::string_view name, xml::Writer::Attributes attributes) {
  writer_.open(prefix_ + std::string(name), attributes);
  return *this;
}

Data& Data::close() {
  writer_.close();
  return *this;
}

Data& Data::copy(const xml::Node& node) {
  if (node.exists()) writer_.copy(node, epp::usual_prefix);
  return *this;
}

bool is_full_name(const std::string& canonical) {
  return epp::is_host_name(canonical) && canonical.find('.') != std::string::npos;
}

int months_in(const xml::Node& period) {
  return period.exists() ? std::stoi(period.token()) * (period.attribute("unit") == "y" ? 12 : 1) : 12;
}

std::string name_in(const xml::Node& node) {
  std::string name = epp::canonical_name(node.token());
  if (!is_full_name(name) || node.token().ends_with(".."))
    throw Refused{Code::value_syntax_error, "that is not a valid domain or host name"};
  return name;
}

void answer_check(Request& request, const std::function<std::string(const std::string&)>& obstacle) {
  Data data(request.data, request.object.uri, "chkData");
  for (const xml::Node& key : request.object.children) {
    const std::string name = key.name == "id" ? key.token() : epp::canonical_name(key.token());
    const std::string reason = key.name == "id" || is_full_name(name) ? obstacle(name) : "Not a valid name";
    data.open("cd").add(key.name, key.token(), {{"avail", reason.empty() ? "1" : "0"}}).add("reason", reason).close();
  }
}

void begin_life(Object& object, Request& request, std::string key) {
  object.key = std::move(key);
  object.roid = std::to_string(++request.store.serial) + "-SANDBOX";
  object.sponsor = object.creator = request.registrar;
  object.created = request.now;
}

void authorise(const Object& object, const Request& request, const std::string& action) {
  if (object.sponsor != request.registrar) throw Refused{Code::authorization_error, "another registrar sponsors it"};
  if (object.is_being_transferred()) throw Refused{Code::status_prohibits, "it has the status pendingTransfer"};
  const std::string status = "client" + action + "Prohibited";
  if (object.statuses.contains(status)) throw Refused{Code::status_prohibits, "it has the status " + status};
}

std::string password_in(const xml::Node& auth_info) {
  if (auth_info["ext"].exists()) throw Refused{Code::unimplemented_option, "authInfo must be a password"};
  return auth_info["pw"].token();
}

bool proves_auth_info(const Object& object, const Request& request) {
  const xml::Node& given = request.object["authInfo"];
  if (!given.exists()) return false;
  const std::string roid = given["pw"].attribute("roid");
  const Object* owner = roid.empty() || roid == object.roid ? &object : contact_of(object, roid, request.store);
  if (owner == nullptr || owner->password.empty() || password_in(given) != owner->password)
    throw Refused{Code::invalid_auth_info, "the authInfo is wrong"};
  return true;
}

// Removals come first, so an update may lift its own prohibition.
void begin_update(Object& object, const Request& request) {
  const xml::Node& update = request.object;
  if (object.sponsor != request.registrar) authorise(object, request, "Update");
  if (update.children.size() == 1 && request.extensions.children.empty())
    throw Refused{Code::parameter_missing, "the update changes nothing"};
  for (const char* list : {"rem", "add"}) {
    for (const xml::Node* status : update[list].all("status")) {
      const std::string name = status->attribute("s");
      if (!name.starts_with("client")) throw Refused{Code::policy_error, "only the server sets " + name};
      if (list[0] == 'r' && object.statuses.erase(name) == 0)
        throw Refused{Code::policy_error, "it does not have the status " + name};
    }
    if (list[0] == 'r') authorise(object, request, "Update");
  }
  for (const xml::Node* status : update["add"].all("status")) object.statuses[status->attribute("s")] = status->token();
  if (update["chg"]["authInfo"].exists()) object.password = password_in(update["chg"]["authInfo"]);
  object.updater = request.registrar;
  object.updated = request.now;
}

void add_statuses(Data& data, const Object& object, std::string_view extra) {
  for (const auto& [name, reason] : object.statuses) data.add("status", reason, {{"s", name}});
  if (object.is_being_transferred()) data.add("status", "", {{"s", "pendingTransfer"}});
  if (!extra.empty()) data.add("status", "", {{"s", extra}});
  if (object.statuses.empty() && !object.is_being_transferred() && (extra.empty() || extra == "linked"))
    data.add("status", "", {{"s", "ok"}});
}

void add_history(Data& data, const Object& object, const Request& request) {
  data.add("clID", object.sponsor).add("crID", object.creator).add("crDate", object.created);
  data.add("upID", object.updater)
      .add("upDate", object.updated)
      .add("exDate", object.expires)
      .add("trDate", object.transferred);
  if (object.sponsor == request.registrar && !object.password.empty())
    data.open("authInfo").add("pw", object.password).close();
}

void serve_transfer(Object& object, Request& request, std::optional<Timestamp> expires) {
  const std::string operation = request.verb.attribute("op");
  if (operation == "request") request_transfer(object, request, expires);
  if (!object.transfer || (operation != "query" && !object.is_being_transferred()))
    throw Refused{Code::not_pending_transfer, "no transfer is pending"};
  Transfer& transfer = *object.transfer;
  const bool is_party = request.registrar == transfer.requester || request.registrar == transfer.actor ||
                        request.registrar == object.sponsor;
  if (operation == "query" && !is_party && !proves_auth_info(object, request))
    throw Refused{Code::authorization_error, "you are no party to the transfer"};
  if (operation != "query" && operation != "request") end_transfer(object, transfer, request, operation);
  add_transfer_data(request.data, object, transfer, request);
  if (operation == "query") return;
  const std::string& other = request.registrar == transfer.requester ? transfer.actor : transfer.requester;
  request.store.messages[other].push_back(
      {++request.store.serial, request.now, "Transfer " + transfer.status, request.data});
}

}  // namespace eppgate::sandbox
