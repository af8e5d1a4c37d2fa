#include "gateway/upstream/accounts/accounts.h"

namespace eppgate::upstream {

std::shared_ptr<Account> Accounts::open(PoolId pool, const std::string& id) {
  const std::scoped_lock lock(mutex_);
  std::shared_ptr<Account>& account = accounts_[{pool, id}];
  if (account) return account;
  account = std::make_shared<Account>();
  account->links.set_shared(are_link_budgets_shared_, {});
  return account;
}

void Accounts::sweep(core::Time now) {
  credentials.sweep(now);
  password_tries.sweep(now);
  const std::scoped_lock lock(mutex_);
  std::erase_if(accounts_, [now](const auto& entry) {
    const auto& account = entry.second;
    return account.use_count() == 1 && !account->logins.is_failing(now) && !account->links.is_lowered(now);
  });
}

void Accounts::lift_suspensions(const std::string& id) {
  credentials.lift_suspensions(id);
  password_tries.clear_account(id);
  const std::scoped_lock lock(mutex_);
  for (const auto& [key, account] : accounts_) {
    if (key.second == id) account->logins.reset();
  }
}

std::map<std::pair<PoolId, std::string>, LinkBudget::Use> Accounts::links_in_use() const {
  const std::scoped_lock lock(mutex_);
  std::map<std::pair<PoolId, std::string>, LinkBudget::Use> uses;
  for (const auto& [key, account] : accounts_) {
    if (const LinkBudget::Use use = account->links.use(); use != LinkBudget::Use{}) uses.emplace(key, use);
  }
  return uses;
}

void Accounts::share_link_budgets(bool are_shared, core::Time now) {
  const std::scoped_lock lock(mutex_);
  are_link_budgets_shared_ = are_shared;
  for (const auto& [key, account] : accounts_) account->links.set_shared(are_shared, now);
}

std::vector<Accounts::Claims> Accounts::open_link_claims() const {
  const std::scoped_lock lock(mutex_);
  std::vector<Claims> claims;
  for (const auto& [key, account] : accounts_) {
    if (const std::uint64_t last = account->links.last_open_claim(); last != 0) claims.push_back({account, last});
  }
  return claims;
}

std::size_t Accounts::size() const {
  const std::scoped_lock lock(mutex_);
  return accounts_.size() + credentials.size() + password_tries.size();
}

}  // namespace eppgate::upstream
