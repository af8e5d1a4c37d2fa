#pragma once

#include "tests/simulation/history.h"

namespace eppgate::simulation {

// Makes up a client's commands.
class CommandSource {
 public:
  CommandSource(const Scenario& scenario, History& history, const ClientTraits& traits, Random& random)
      : scenario_(scenario), history_(history), traits_(traits), random_(random) {}

  Command& login(Session& session);
  Command& logout(Session& session) { return add(session, Verb::logout); }
  // Anything that a session which is logged in may send.
  Command& next(Session& session);
  void note_reply(const Command& command);

 private:
  Command& add(Session& session, Verb verb);
  Command* add_ack(Session& session);
  void add_name(Command& command);
  bool borrow_name(Command& query);

  const Scenario& scenario_;
  History& history_;
  const ClientTraits& traits_;
  Random& random_;
  std::string unacked_message_;
};

}  // namespace eppgate::simulation
