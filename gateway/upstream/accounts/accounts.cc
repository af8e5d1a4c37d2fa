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

std::size_t Accounts::size() const {
  const std::scoped_lock lock(mutex_);
  return accounts_.size() + credentials.size();
}

}  // namespace eppgate::upstream
