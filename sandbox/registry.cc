#include "sandbox/registry.h"

#include <algorithm>
#include <utility>

#include "gateway/schema/load.h"

namespace eppgate::sandbox {
namespace {

epp::Greeting sandbox_greeting() {
  using std::string;
  return {"eppgate sandbox (not a production registry)",
          {{"en"},
           {string(epp::kDomainUri), string(epp::kContactUri), string(epp::kHostUri), string(epp::kIdnUri)},
           {string(epp::kEnumUri), string(epp::kSecureDnsUri), string(epp::kFeeUri), string(epp::kGracePeriodUri)}},
          {}};
}

}  // namespace

Registry::Registry(std::map<std::string, std::string> accounts)
    : grammar_(schema::load_grammar()), greeting_(sandbox_greeting(), epp::kEppUri) {
  store_.open_to_all = accounts.empty();
  store_.passwords = std::move(accounts);
}

std::string Registry::greeting(core::WallTime now) const {
  std::string frame;
  greeting_.write(frame, now);
  return frame;
}

std::string Registry::write(epp::Reply reply) {
  reply.transaction = reader_.command().transaction;
  std::string frame;
  responder_.write(frame, epp::kEppUri, reply);
  return frame;
}

std::string Registry::answer(std::string_view frame, std::string& registrar, core::WallTime now) {
  try {
    if (const epp::Problem* problem = reader_.read(frame, {grammar_.get()}))
      throw Refused{problem->code, problem->refusal().reason};
    const epp::Command& command = reader_.command();
    if (command.verb == epp::Verb::hello) return greeting(now);
    if (registrar.empty() != (command.verb == epp::Verb::login))
      throw Refused{Code::use_error, registrar.empty() ? "log in first" : "you are logged in"};
    for (const epp::Extension& extension : command.extensions) {
      const bool is_known = std::ranges::count(greeting_.services().extensions, extension.uri) != 0 &&
                            command.object == epp::Object::domain && extension.name == epp::name_of(command.verb);
      if (!is_known) throw Refused{Code::unimplemented_extension, "the sandbox does not know this extension here"};
    }
    if (command.verb == epp::Verb::poll) return poll(command, registrar);
    if (command.verb == epp::Verb::logout) return write({.code = Code::goodbye});
    if (command.verb != epp::Verb::login) return serve_object(command, registrar, now);
    log_in(command.login, registrar);
    return write({});
  } catch (const Refused& refused) {
    return write({.code = refused.code, .reason = refused.reason});
  }
}

void Registry::log_in(const epp::Login& login, std::string& registrar) {
  const std::string id(login.id.value);
  if (store_.open_to_all) store_.passwords.try_emplace(id, login.password.value);
  const auto account = store_.passwords.find(id);
  if (account == store_.passwords.end() || account->second != login.password.value)
    throw Refused{Code::authentication_error, {}};
  if (login.new_password.present()) account->second = login.new_password.value;
  registrar = id;
}

std::string Registry::poll(const epp::Command& command, const std::string& registrar) {
  std::deque<Message>& queue = store_.messages[registrar];
  std::string head;
  xml::Writer writer(head);
  if (command.operation == "req") {
    if (queue.empty()) return write({.code = Code::no_messages});
    const Message& message = queue.front();
    writer.open("msgQ", {{"count", std::to_string(queue.size())}, {"id", std::to_string(message.id)}});
    writer.leaf("qDate", epp::format_time(message.queued)).leaf("msg", message.text).close();
    return write({.code = Code::message, .queue = head, .data = message.data});
  }
  if (command.message_id.empty()) throw Refused{Code::parameter_missing, "an ack needs msgID"};
  if (std::erase_if(queue, [&](const Message& message) { return std::to_string(message.id) == command.message_id; }) ==
      0) {
    throw Refused{Code::does_not_exist, "you have no message with this id"};
  }
  if (!queue.empty()) writer.leaf("msgQ", {}, {{"count", std::to_string(queue.size())}, {"id", command.message_id}});
  return write({.queue = head});
}

std::string Registry::serve_object(const epp::Command& command, const std::string& registrar, core::WallTime now) {
  static const std::map<std::string_view, void (*)(Request&)> mappings{{epp::kDomainUri, serve_domain},
                                                                       {epp::kHostUri, serve_host},
                                                                       {epp::kContactUri, serve_contact},
                                                                       {epp::kIdnUri, serve_idn}};
  if (!mappings.contains(command.object_uri))
    throw Refused{Code::unimplemented_object, "the sandbox does not know this object"};
  const xml::Node root = xml::parse_tree(command.bytes).value_or(xml::Node{});
  const xml::Node& verb = root["command"].children.at(0);
  Request request{store_, registrar,           std::chrono::floor<std::chrono::milliseconds>(now),
                  verb,   verb.children.at(0), root["command"]["extension"]};
  mappings.at(command.object_uri)(request);
  return write({.code = request.code, .data = request.data, .extensions = request.extension_data});
}

}  // namespace eppgate::sandbox
