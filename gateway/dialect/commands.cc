// From 2001 to today. What is not recognised is carried along, so that validation refuses it and nothing is lost.

#include <algorithm>
#include <initializer_list>
#include <utility>

#include "gateway/dialect/translation.h"
#include "gateway/xml/characters.h"

namespace eppgate::dialect {
namespace {

using epp::Code;
using xml::Node;

[[noreturn]] void refuse(Code code, std::string reason) { throw Untranslatable{{code, std::move(reason)}}; }

// The drafts let some elements come in any order, and repeat add and rem.
void put_in_order(Node& parent, std::initializer_list<std::string_view> order) {
  std::ranges::stable_sort(parent.children, {},
                           [&](const Node& child) { return std::ranges::find(order, child.name) - order.begin(); });
  for (std::size_t i = parent.children.size(); i-- > 1;) {
    Node& earlier = parent.children[i - 1];
    if (earlier.name != parent.children[i].name ||
        (earlier.name != "add" && earlier.name != "rem" && earlier.name != "chg"))
      continue;
    std::ranges::move(parent.children[i].children, std::back_inserter(earlier.children));
    parent.children.erase(parent.children.begin() + static_cast<std::ptrdiff_t>(i));
  }
}

void modernise_auth_info(Node& node) {
  const std::string type = node.attribute("type");
  if (!type.empty() && type != "pw") refuse(Code::unimplemented_option, "authInfo must be of type pw");
  Node password = node;
  password.name = "pw";
  password.text_before.clear();
  std::erase_if(password.attributes, [](const Node::Attribute& attribute) { return attribute.name == "type"; });
  node = element(node.uri, "authInfo");
  node.children.push_back(std::move(password));
}

// Today's schemas would take these, but the object could then not be read back.
void refuse_newer(const Node& parent, std::initializer_list<std::string_view> names) {
  for (const Node& child : parent.children) {
    if (xml::is_among(child.name, names))
      refuse(Code::syntax_error, "this dialect has no " + child.name + " in " + parent.name);
  }
}

bool is_all_ascii(const Node& node) {
  return std::ranges::all_of(node.text, xml::is_ascii) && std::ranges::all_of(node.children, is_all_ascii);
}

void check_contact(const Node& node) {
  refuse_newer(node, {"postalInfo", "disclose"});
  if (node.name == "create" && !node["ascii"].exists())
    refuse(Code::parameter_missing, "contact:create needs contact:ascii");
  for (const Node& child : node.children) {
    if (child.name == "ascii" && !is_all_ascii(child))
      refuse(Code::value_syntax_error, "contact:ascii must be ASCII; use contact:i15d for other scripts");
    if (child.name == "chg") check_contact(child);
  }
}

// What holds for both objects.
void check_changes(const Node& object) {
  if (object.name != "update") return;
  if (object.children.size() < 2) refuse(Code::parameter_missing, "an update needs add, rem or chg");
  for (const Node& change : object.children) {
    const bool is_list = xml::is_among(change.name, {"add", "rem", "chg"});
    const auto is_empty = [](const Node& each) {
      return xml::is_among(each.name, {"ascii", "i15d"}) && each.children.empty();
    };
    if (is_list && (change.children.empty() || std::ranges::any_of(change.children, is_empty)))
      refuse(Code::parameter_missing, change.name + " must name something to change");
  }
}

void modernise_contact(Node& node) {
  put_in_order(
      node, {"id", "add", "rem", "chg", "ascii", "i15d", "name", "org", "addr", "voice", "fax", "email", "authInfo"});
  for (Node& child : node.children) {
    if (child.name == "authInfo") modernise_auth_info(child);
    if (child.name == "chg" || child.name == "ascii" || child.name == "i15d") modernise_contact(child);
    if (child.name != "ascii" && child.name != "i15d") continue;
    child.attributes.push_back({"", "type", child.name == "ascii" ? "int" : "loc"});
    child.name = "postalInfo";
  }
}

// RFC 2916 wrote sip+E2U for what is now E2U+sip.
Node modern_record(const Node& old) {
  Node record = moved_to(epp::kEnumUri, old);
  const std::string service = record["svc"].token();
  if (service.empty()) refuse(Code::parameter_missing, "the registry needs e164:svc in every e164:naptr");
  if (service.size() > 65) refuse(Code::range_error, "e164:svc is longer than 65 characters");
  if (!record["flags"].exists()) refuse(Code::parameter_missing, "e164:naptr needs e164:flags");
  refuse_newer(record, {"repl"});
  std::erase_if(record.children, [](const Node& child) {
    return child.name == "regex" && child.token().empty() && child.children.empty();
  });
  if (service.size() > 4 && xml::equal_ignoring_case(service.substr(service.size() - 4), "+E2U")) {
    std::ranges::find(record.children, "svc", &Node::name)->text = "E2U+" + service.substr(0, service.size() - 4);
  }
  return record;
}

// The E.164 object is a domain now, and its records are an extension.
void modernise_number(Node& node, Node& records) {
  if (node.name == "update") put_in_order(node, {"dn", "add", "rem", "chg"});
  if (node.name == "add" || node.name == "rem") put_in_order(node, {"naptr", "contact", "status"});
  for (Node& child : node.children) {
    if (child.name == "dn") child.name = "name";
    if (child.name == "ns") refuse(Code::syntax_error, "an e164 object has no name servers");
    if (child.name == "authInfo") modernise_auth_info(child);
    if (child.name == "naptr") records.children.push_back(modern_record(child));
    if (child.name != "add" && child.name != "rem" && child.name != "chg") continue;
    Node own = element(epp::kEnumUri, child.name);
    modernise_number(child, own);
    if (!own.children.empty()) records.children.push_back(std::move(own));
  }
  std::erase_if(node.children, [](const Node& child) {
    return child.name == "naptr" ||
           ((child.name == "add" || child.name == "rem") && child.children.empty() && child.token().empty());
  });
}

void modernise_object(Node& object, const std::string& operation, Node& extensions) {
  if (object.uri != kOldContactUri && object.uri != kOldNumberUri)
    refuse(Code::unimplemented_object, "this dialect has the contact and e164 objects only");
  const bool is_contact = object.uri == kOldContactUri;
  object = moved_to(is_contact ? epp::kContactUri : epp::kDomainUri, std::move(object));
  if (object.name == "transfer" && operation != "request")
    std::erase_if(object.children,
                  [](const Node& child) { return child.name == "authInfo" || child.name == "period"; });
  check_changes(object);
  if (is_contact) {
    check_contact(object);
    if (const auto misfit = misfit_in_contact(object)) refuse(misfit->code, misfit->reason);
    return modernise_contact(object);
  }
  Node records = element(epp::kEnumUri, object.name);
  modernise_number(object, records);
  if (object.name == "create" && records.children.empty())
    refuse(Code::parameter_missing, "e164:create needs e164:naptr");
  if (!records.children.empty()) extensions.children.push_back(std::move(records));
}

Node modern_login(const Node& credentials, const Node& old) {
  if (!credentials.exists()) refuse(Code::parameter_missing, "login needs creds before it");
  if (old.children.size() != 1 || old.children[0].name != "svcs")
    refuse(Code::syntax_error, "login holds svcs, and nothing else");
  Node login = credentials;
  login.name = "login";
  Node services = element(old.uri, "svcs");
  Node extensions = element(old.uri, "svcExtension");
  for (const Node& service : old["svcs"].children) {
    if (service.uri == kOldContactUri)
      services.children.push_back(element(old.uri, "objURI", std::string(epp::kContactUri)));
    if (service.uri != kOldNumberUri) continue;
    services.children.push_back(element(old.uri, "objURI", std::string(epp::kDomainUri)));
    extensions.children.push_back(element(old.uri, "extURI", std::string(epp::kEnumUri)));
  }
  if (services.children.empty())
    refuse(Code::unimplemented_object, "this dialect has the contact and e164 objects only");
  for (const Node& service : old["svcs"]["unspec"].children)
    extensions.children.push_back(element(old.uri, "extURI", service.uri));
  if (!extensions.children.empty()) services.children.push_back(std::move(extensions));
  login.children.push_back(std::move(services));
  return login;
}

void modernise_command(Node& command, Asked& asked) {
  const Node credentials = command["creds"];
  if (std::erase_if(command.children, [](const Node& child) { return child.name == "creds"; }) > 1)
    refuse(Code::syntax_error, "creds appears twice");
  if (credentials.exists() && !command["login"].exists())
    refuse(Code::unimplemented_option,
           "commands without a session are not supported; log in first, and leave out creds");
  Node extensions = element(command.uri, "extension");
  for (const Node* unspecified : command.all("unspec"))
    std::ranges::copy(unspecified->children, std::back_inserter(extensions.children));
  std::erase_if(command.children, [](const Node& child) { return child.name == "unspec"; });
  for (Node& child : command.children) {
    const epp::Verb verb = epp::verb_named(child.name);
    const std::string operation = child.attribute("op");
    if (verb == epp::Verb::login) child = modern_login(credentials, child);
    if (epp::takes_object(verb) && !child.children.empty()) modernise_object(child.children[0], operation, extensions);
    if (verb != epp::Verb::unknown)
      asked.transform =
          verb != epp::Verb::check && verb != epp::Verb::info && operation != "query" && operation != "req";
  }
  if (!extensions.children.empty())
    command.children.insert(std::ranges::find(command.children, "clTRID", &Node::name), std::move(extensions));
}

}  // namespace

Translated to_modern(std::string_view frame, std::string_view envelope, Asked& asked) {
  auto root = xml::parse_tree(frame);
  asked.transform = true;  // unless it is known to be none
  if (!root) return {std::string(frame)};
  asked.transaction = (*root)["command"]["clTRID"].token();
  try {
    if (root->uri != kOldEppUri)
      refuse(Code::syntax_error, "this endpoint speaks the drafts of 2001; the root must be epp in the namespace " +
                                     std::string(kOldEppUri));
    *root = moved_to(envelope, std::move(*root));
    for (Node& child : root->children) {
      if (child.name == "command") modernise_command(child, asked);
    }
    return {serialised(*root)};
  } catch (const Untranslatable& failure) {
    return {serialised(*root), failure.refusal};
  }
}

}  // namespace eppgate::dialect
