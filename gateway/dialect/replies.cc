// From today to 2001.

#include <algorithm>
#include <utility>

#include "gateway/dialect/translation.h"
#include "gateway/epp/dns_name.h"
#include "gateway/epp/recogniser.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/responder.h"

namespace eppgate::dialect {
namespace {

using epp::Code;
using xml::Node;

[[noreturn]] void cannot_show(const std::string& what) {
  throw Untranslatable{
      {Code::unimplemented_option, "the registry's answer has no form in the drafts of 2001: " + what}};
}

using xml::is_among;

Node old_auth_info(std::string_view uri, const Node& modern) {
  if (modern["ext"].exists()) cannot_show("its authInfo is not a password");
  Node old = element(uri, "authInfo", modern["pw"].text);  // required then; empty for anyone but the sponsor
  old.attributes = modern["pw"].attributes;
  old.attributes.push_back({"", "type", "pw"});
  return old;
}

// An object "exists" for the old check if it cannot be had.
Node old_check_data(std::string_view uri, const Node& modern) {
  Node data = element(uri, "chkData");
  for (const Node* entry : modern.all("cd")) {
    if (entry->children.empty()) cannot_show("a check entry is empty");
    const Node& key = entry->children[0];
    data.children.emplace_back(element(uri, "cd", key.token()))
        .attributes.push_back({"", "x", is_among(key.attribute("avail"), {"1", "true"}) ? "-" : "+"});
  }
  return data;
}

Node old_contact_data(const Node& modern) {
  if (modern.name == "chkData") return old_check_data(kOldContactUri, modern);
  if (!is_among(modern.name, {"creData", "infData", "trnData"})) cannot_show("contact:" + modern.name);
  Node data = moved_to(kOldContactUri, modern);
  if (data.name == "creData") std::erase_if(data.children, [](const Node& child) { return child.name == "crDate"; });
  if (data.name != "infData") return data;
  if (data["disclose"].exists()) cannot_show("the contact has disclosure preferences");
  if (const auto misfit = misfit_in_contact(data)) cannot_show(misfit->reason);
  for (Node& child : data.children) {
    if (child.name == "status" && is_among(child.attribute("s"), {"pendingCreate", "pendingUpdate"}))
      cannot_show("the status " + child.attribute("s"));
    if (child.name != "postalInfo") continue;
    child.name = child.attribute("type") == "int" ? "ascii" : "i15d";
    child.attributes.clear();
  }
  const auto ascii = std::ranges::find(data.children, "ascii", &Node::name);
  if (ascii == data.children.end()) cannot_show("the contact has no ASCII address");
  if (const auto other = std::ranges::find(data.children, "i15d", &Node::name); other < ascii)
    std::iter_swap(other, ascii);
  std::erase_if(data.children, [](const Node& child) { return child.name == "authInfo"; });
  data.children.push_back(old_auth_info(kOldContactUri, modern["authInfo"]));
  return data;
}

Node old_record(const Node& modern) {
  if (modern["repl"].exists() || !modern["flags"].exists()) cannot_show("a NAPTR record has a replacement, or no flag");
  Node record = moved_to(kOldNumberUri, modern);
  for (Node& field : record.children) {
    const std::string value = field.token();
    if (field.name == "svc" && value.size() > 65) cannot_show("a NAPTR service is longer than 65 characters");
    if (field.name == "svc" && xml::equal_ignoring_case(value.substr(0, 4), "E2U+"))
      field.text = value.substr(4) + "+E2U";
  }
  return record;
}

Node old_number_data(const Node& modern, const Node& records, bool in_message) {
  if (modern.name == "chkData") return old_check_data(kOldNumberUri, modern);
  const std::string name = modern["name"].token();
  const bool is_number = name.size() > 1 && xml::is_digit(name[0]) && name[1] == '.';
  if (!is_among(modern.name, {"creData", "renData", "infData", "trnData"}) || (in_message && !is_number))
    cannot_show("domain:" + modern.name + " for " + name);
  Node data = element(kOldNumberUri, modern.name == "renData" ? "creData" : modern.name);
  for (const Node& child : modern.children) {
    if (child.name == "ns" || child.name == "host") cannot_show("the domain has name servers or hosts");
    if (child.name == "authInfo" || (child.name == "crDate" && modern.name == "creData")) continue;
    Node& field = data.children.emplace_back(moved_to(kOldNumberUri, child));
    if (field.name == "name") field.name = "dn";
    if (field.name == "status" && is_among(field.attribute("s"), {"pendingRenew", "pendingUpdate"}))
      cannot_show("the status " + field.attribute("s"));
    if (field.name == "status" && field.attribute("s") == "pendingCreate")
      field.attributes = {{"", "s", "pendingVerification"}};
    if (child.name != "roid") continue;
    for (const Node* record : records.all("naptr")) data.children.push_back(old_record(*record));
  }
  if (modern.name != "infData") return data;
  for (const char* required : {"naptr", "status", "crID", "crDate"}) {
    if (!data[required].exists()) cannot_show(std::string("it has no ") + required);
  }
  data.children.push_back(old_auth_info(kOldNumberUri, modern["authInfo"]));
  return data;
}

void add_data(Node& old, const Node& response, bool in_message) {
  static const Node none;
  const Node* records = &none;
  Node unspecified = element(kOldEppUri, "unspec");
  for (const Node& extension : response["extension"].children) {
    if (extension.uri == epp::kEnumUri) {
      records = &extension;
    } else {
      unspecified.children.push_back(extension);
    }
  }
  const auto& objects = response["resData"].children;
  if (objects.size() > 1 || unspecified.children.size() > 1) cannot_show("it has more than one object or extension");
  for (const Node& object : objects) {
    if (object.uri != epp::kContactUri && object.uri != epp::kDomainUri)
      cannot_show("it is about an object in " + object.uri);
    old.children.emplace_back(element(kOldEppUri, "resData")).children = {
        object.uri == epp::kContactUri ? old_contact_data(object) : old_number_data(object, *records, in_message)};
  }
  if (!unspecified.children.empty()) old.children.push_back(std::move(unspecified));
}

// 1001 did not exist, and 2501 meant a timeout.
Node old_result(Code code, const std::string& message, const std::vector<std::string>& values) {
  Code old = code == Code::pending ? Code::ok : code;
  if (code == Code::authentication_closing) old = Code::authentication_error;
  Node result = element(kOldEppUri, "result");
  result.attributes.push_back({"", "code", std::to_string(epp::number_of(old))});
  result.children.push_back(element(kOldEppUri, "msg", message.empty() ? std::string(epp::message_of(code)) : message));
  for (const std::string& value : values) result.children.push_back(element(kOldEppUri, "value", value));
  return result;
}

std::string all_text_of(const Node& node) {
  std::string text;
  for (const Node& child : node.children) text += child.text_before + ' ' + all_text_of(child) + ' ';
  return element("", "", text + node.text).token();
}

std::string finished(Node content, const std::string& transaction, const std::string& server_transaction) {
  if (content.name == "response") {
    Node& ids = content.children.emplace_back(element(kOldEppUri, "trID"));
    if (epp::is_valid_transaction_id(transaction)) ids.children.push_back(element(kOldEppUri, "clTRID", transaction));
    ids.children.push_back(element(
        kOldEppUri, "svTRID",
        epp::is_valid_transaction_id(server_transaction) ? server_transaction : "eppgate-" + epp::random_name()));
  }
  Node root = element(kOldEppUri, "epp");
  root.children.push_back(std::move(content));
  return serialised(root);
}

Node bare_response(Code code, const std::string& value) {
  Node response = element(kOldEppUri, "response");
  response.children.push_back(old_result(code, {}, {value}));
  return response;
}

Node old_greeting(const Node& modern) {
  const Node& menu = modern["svcMenu"];
  const auto offers = [](const Node& list, std::string_view uri) {
    return std::ranges::count(list.children, uri, &Node::text) != 0;
  };
  Node old = moved_to(kOldEppUri, modern);
  std::erase_if(old.children, [](const Node& child) { return child.name == "dcp"; });
  auto& services = old.children.back().children;
  std::erase_if(services, [](const Node& child) { return child.name == "objURI" || child.name == "svcExtension"; });
  if (offers(menu, epp::kContactUri)) services.push_back(element(kOldContactUri, "svc"));
  if (offers(menu, epp::kDomainUri) && offers(menu["svcExtension"], epp::kEnumUri))
    services.push_back(element(kOldNumberUri, "svc"));
  return old;
}

// A poll message's id and text stood in the result.
Node old_response(const Node& modern, Code code) {
  Node old = element(kOldEppUri, "response");
  const Node& queue = modern["msgQ"];
  for (const Node* result : modern.all("result")) {
    std::vector<std::string> values;
    for (const Node& detail : result->children) {
      if (detail.name != "msg") values.push_back(all_text_of(detail));
    }
    const std::string number = result->attribute("code");
    const Code own =
        number.size() == 4 && std::ranges::all_of(number, xml::is_digit) ? static_cast<Code>(std::stoi(number)) : code;
    const Node& message = code == Code::message && queue["msg"].exists() ? queue["msg"] : (*result)["msg"];
    Node& text = old.children.emplace_back(old_result(own, all_text_of(message), values)).children[0];
    text.attributes = message.attributes;
    if (code == Code::message) text.attributes.push_back({"", "id", queue.attribute("id")});
  }
  if (queue.exists()) {
    Node& own = old.children.emplace_back(element(kOldEppUri, "msgQ"));
    own.attributes.push_back({"", "count", queue.attribute("count")});
    if (queue["qDate"].exists()) own.children.push_back(element(kOldEppUri, "qDate", queue["qDate"].token()));
  }
  add_data(old, modern, code == Code::message);
  return old;
}

}  // namespace

Translated to_2001(std::string_view frame, const Asked& asked) {
  const epp::ReplyHead head = epp::read_reply_head(frame);
  const Node root = xml::parse_tree(frame).value_or(Node{});
  if (root["greeting"]["svcMenu"].exists()) return {finished(old_greeting(root["greeting"]), {}, {})};

  const std::string transaction = asked.transaction.empty() ? epp::find_text(frame, "clTRID") : asked.transaction;
  const std::string server_transaction = epp::find_text(frame, "svTRID");
  try {
    if (!root["response"].exists())
      throw Untranslatable{{Code::failed, "the registry's answer is not a well-formed response"}};
    return {finished(old_response(root["response"], head.code), transaction, server_transaction)};
  } catch (const Untranslatable& failure) {
    const bool stands = head.code != Code::none && (asked.transform || !epp::is_success(head.code));
    // Without the id, a message that cannot be shown would block the queue for good.
    const std::string way_on =
        head.code == Code::message ? "; the message's id is " + root["response"]["msgQ"].attribute("id") : "";
    const Node response = bare_response(stands ? head.code : failure.refusal.code, failure.refusal.reason + way_on);
    return {finished(response, transaction, server_transaction),
            stands ? std::nullopt : std::optional(failure.refusal)};
  }
}

}  // namespace eppgate::dialect
