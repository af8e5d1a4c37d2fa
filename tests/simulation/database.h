#pragma once

#include <unordered_map>
#include <unordered_set>

#include "tests/simulation/history.h"

namespace eppgate::simulation {

// The data that the servers of each registry share: accounts, domains, message queues and the clTRIDs seen.
class Database {
 public:
  struct Answer {
    int code = 1000;  // 0 for none
    std::string_view text;
    std::string data;
    bool hangs_up = false;
  };

  Database(const Scenario& scenario, History& history, const Timeline& timeline, Random& random);

  // Notes in `arrival` whether its registry has had its clTRID before.
  void remember_transaction(Arrival& arrival);
  // `sessions` is how many the registrar has at that pool.
  Answer log_in(Arrival& login, std::size_t sessions);
  // Any command that needs a login.
  Answer execute(Arrival& command, Random& random);
  // The operator changes it at the mirror too.
  void set_password(std::size_t registrar, std::string password);

 private:
  Answer refuse_login(Arrival& login, Arrival::LoginResult result) const;
  Answer check(const Arrival& command, Random& random) const;
  Answer poll(Arrival& command);
  [[nodiscard]] bool exists(PoolId pool, const std::string& name) const;

  const Scenario& scenario_;
  History& history_;
  const Timeline& timeline_;
  std::size_t executions_ = 0;
  std::map<std::pair<PoolId, std::size_t>, std::size_t> wrong_passwords_;  // in a row, by account
  std::array<std::unordered_map<std::string, Time>, kPools.size()> domains_;
  std::array<std::unordered_set<std::string>, kPools.size()> transactions_;
};

}  // namespace eppgate::simulation
