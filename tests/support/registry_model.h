#pragma once

#include <list>
#include <map>
#include <set>
#include <string>
#include <unordered_set>

#include "tests/support/world.h"

namespace eppgate::test {

// A registry as real ones are: each connection works through its commands in order and takes its time, and all servers
// share one database, which caps sessions, counts wrong passwords and remembers clTRIDs. It throws when the gateway is
// a bad guest.
class RegistryModel {
 public:
  enum class WhenFull : std::uint8_t { says_2502, says_2501_and_why, says_2501, hangs_up };
  enum class Sickness : std::uint8_t {
    none,
    dead,
    frozen,
    fails_logins,
    hangs_on_logins,
    fails_queries,
    hangs_on_queries,
    fails_transforms,
    hangs_on_transforms,
  };

  struct Traits {
    std::size_t cap = 4;
    WhenFull when_full = WhenFull::says_2502;
    bool gateway_knows_cap = true;
    core::Duration frame_time{};  // for a greeting, hello, login or logout
    core::Duration query_time{};
    core::Duration transform_time{};
  };

  struct Account {
    std::string password = "right-pass1";
    std::size_t refusals_as_full = 0;
    std::size_t failed_logins = 0;
    std::size_t wrong_replays = 0;
    core::Time accepted_at;
    std::size_t mistreated = 0;  // commands that a sick server failed or sat on
    core::Time evidence_complete_at = core::kNever;
  };

  // What happened to one command, by the name in it.
  struct Fate {
    std::size_t arrivals = 0;
    bool took_effect = false;
    bool met_sick_server = false;
    bool met_forgotten_session = false;
  };

  // `fall` failures are the evidence that the gateway needs.
  RegistryModel(Traits traits, std::size_t fall) : traits_(traits), fall_(fall) {}

  void accept(std::shared_ptr<BackendLink> link, core::Time now);
  // Does all that is due, and says whether there was anything.
  bool work(core::Time now);
  [[nodiscard]] core::Time next_event() const;
  [[nodiscard]] std::size_t connections() const { return connections_.size(); }

  void forget_sessions();
  void drop_connections();

  std::map<std::string, Sickness> sickness;  // by server
  std::map<std::string, Account> accounts;
  std::map<std::string, Fate> fates;

 private:
  struct Connection {
    std::shared_ptr<BackendLink> link;
    std::string registrar;
    std::string command;  // that it is working on; empty for the greeting
    core::Time done_at = core::kNever;
    bool is_stuck = false;
    bool is_forgotten = false;
    bool has_said_2002 = false;
    std::size_t bytes_before_2002 = 0;  // that had arrived by then
  };

  bool work_on(Connection& connection, core::Time now);
  void begin(Connection& connection, std::string command, core::Time now);
  void finish(Connection& connection, core::Time now);
  void log_in(Connection& connection, const std::string& transaction, core::Time now);
  void execute(Connection& connection, const std::string& transaction, core::Time now);
  void note_mistreatment(const Connection& connection, core::Time now);
  void close(Connection& connection);
  [[nodiscard]] std::size_t sessions_of(const std::string& registrar, bool with_abandoned) const;

  Traits traits_;
  std::size_t fall_;
  std::list<Connection> connections_;
  std::unordered_set<std::string> transactions_;
};

}  // namespace eppgate::test
