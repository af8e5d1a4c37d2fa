#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "gateway/upstream/accounts/credential_store.h"
#include "gateway/upstream/accounts/link_budget.h"
#include "gateway/upstream/accounts/login_gate.h"
#include "gateway/upstream/accounts/password_tries.h"
#include "gateway/upstream/accounts/recent_writes.h"

namespace eppgate::upstream {

// One clID at one pool, which is what a registry caps and locks.
struct Account {
  LinkBudget links;
  LoginGate logins;
};

// What all workers know of registrars' accounts at the registries.
class Accounts {
 public:
  // Adds it if it is new.
  std::shared_ptr<Account> open(PoolId pool, const std::string& id);
  // Forgets accounts and wipes passwords that nobody holds.
  void sweep(core::Time now);
  // Lets the clID's logins be tried again at once.
  void lift_suspensions(const std::string& id);
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] std::map<std::pair<PoolId, std::string>, LinkBudget::Use> links_in_use() const;

  // For every budget, now and later: whether other processes of the gateway hold links too.
  void share_link_budgets(bool are_shared, core::Time now);
  struct Claims {
    std::shared_ptr<Account> account;
    std::uint64_t last;
  };
  [[nodiscard]] std::vector<Claims> open_link_claims() const;

  CredentialStore credentials;
  PasswordTries password_tries;
  RecentWrites recent_writes;

 private:
  mutable std::mutex mutex_;
  std::map<std::pair<PoolId, std::string>, std::shared_ptr<Account>> accounts_;
  bool are_link_budgets_shared_ = false;
};

}  // namespace eppgate::upstream
