#include "gateway/upstream/accounts/accounts.h"

namespace eppgate::upstream {

std::shared_ptr<Account> Accounts::open(PoolId pool, const std::string& id) {
  const std::scoped_lock lock(mutex_);
  std::shared_ptr<Account>& account = accounts_[{pool, id}];
  if (!account) account = std::make_shared<Account>();
  return account;
}

void Accounts::sweep(core::Time now) {
  credentials.sweep(now);
  const std::scoped_lock lock(mutex_);
  std::erase_if(accounts_, [now](const auto& entry) {
    const auto& account = entry.second;
    return account.use_count() == 1 && !account->logins.is_failing(now) && !account->links.is_lowered(now);
  });
}

void Accounts::lift_suspensions(const std::string& id) {
  credentials.lift_suspensions(id);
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

std::size_t Accounts::size() const {
  const std::scoped_lock lock(mutex_);
  return accounts_.size() + credentials.size();
}

}  // namespace eppgate::upstream
