#include "tests/simulation/command_source.h"

#include <utility>

#include <fmt/format.h>

#include "tests/simulation/documents.h"

namespace eppgate::simulation {

Command& CommandSource::add(Session& session, Verb verb) {
  Command& command = history_.commands.emplace_back();
  command.number = history_.commands.size() - 1;
  command.verb = verb;
  command.registrar = traits_.registrar;
  command.session = &session;
  command.login = verb == Verb::login ? &command : session.commands.back()->login;
  session.commands.push_back(&command);
  if (verb == Verb::hello) return command;
  const bool is_marked_by_it = verb == Verb::login && traits_.transport == Transport::draft_2001;
  if (traits_.transactions == Transactions::one) command.transaction = kOnlyTransaction;
  if (traits_.transactions == Transactions::unique) command.transaction = "id-" + std::to_string(command.number);
  if (is_marked_by_it) command.transaction = mark_of(command.number);
  return command;
}

Command& CommandSource::login(Session& session) {
  Command& login = add(session, Verb::login);
  login.password = history_.password_of(traits_.registrar);
  if (scenario_.mistypes_passwords && random_.one_in(3)) {
    const History::Password& any = history_.passwords[random_.below(history_.passwords.size())];
    login.password = random_.one_in(2) ? any.text : "password-typo";
  }
  if (scenario_.changes_passwords && random_.one_in(4))
    login.new_password = "password-" + std::to_string(login.number + 1);
  login.has_extension = random_.one_in(8);  // one more URI, which keeps it off the others' shared links
  return login;
}

Command& CommandSource::next(Session& session) {
  if (Command* ack = add_ack(session)) return *ack;
  const std::size_t choice = random_.below(100);
  if (choice < 3) return add(session, Verb::hello);
  if (choice < 18 && scenario_.polls) return add(session, Verb::poll);
  Command& command = add(session, choice < 50 ? Verb::create : choice < 62 ? Verb::info : Verb::check);
  const bool has_borrowed = command.verb != Verb::create && (choice < 62 || choice >= 85) && borrow_name(command);
  if (command.verb == Verb::check || !has_borrowed) add_name(command);
  if (command.verb == Verb::create) command.is_invalid = random_.one_in(20);
  if (command.verb != Verb::check) return command;
  while (command.names.size() < 4 && random_.one_in(4)) add_name(command);
  command.has_extension = traits_.transport != Transport::draft_2001 && random_.one_in(has_borrowed ? 2 : 10);
  return command;
}

void CommandSource::add_name(Command& command) {
  command.names.push_back(
      fmt::format("{}-{}.{}", mark_of(command.number), command.names.size(), random_.one_in(4) ? "example" : "test"));
}

// Takes the name of a recent create of anyone's. Only one query may, so that the name still tells which it is.
bool CommandSource::borrow_name(Command& query) {
  for (std::size_t number = query.number; number-- > 0;) {
    Command& create = history_.commands[number];
    const bool is_known = create.succeeded() || create.session == query.session;
    if (create.verb != Verb::create || create.reader != nullptr || !is_known) continue;
    create.reader = &query;
    query.names.push_back(create.names.front());
    return true;
  }
  return false;
}

// A message is acked again only after a plain refusal, so that its id tells which ack a registry got.
Command* CommandSource::add_ack(Session& session) {
  const std::string id = std::exchange(unacked_message_, {});
  const auto message = std::ranges::find(history_.messages, untagged(id), &Message::id);
  if (message == history_.messages.end()) return nullptr;
  if (const Command* earlier = message->ack; earlier != nullptr && (earlier->reply.code < 2000 || earlier->sends > 1))
    return nullptr;
  message->ack = &add(session, Verb::ack);
  message->ack->message = id;
  return message->ack;
}

void CommandSource::note_reply(const Command& command) {
  if (command.reply.code == 1301) unacked_message_ = command.reply.message;
}

}  // namespace eppgate::simulation
