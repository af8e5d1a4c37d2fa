#include "gateway/policy/ledger.h"

#include <algorithm>

#include "gateway/policy/fleet.h"

namespace eppgate::policy {

void Account::clear() {
  blocked_until = core::WallTime();
  tally.clear();
  const std::scoped_lock lock(mutex);
  lease.denied_until = {};
  lease.fleet_used = 0;
}

void Account::remember(const Window& applied) {
  const std::scoped_lock lock(mutex);
  window = applied;
}

std::shared_ptr<Account> Book::account(std::string_view key, bool fleet_wide) {
  const std::scoped_lock lock(mutex_);
  if (const auto known = by_key_.find(key); known != by_key_.end()) {
    by_age_.splice(by_age_.end(), by_age_, known->second);
    return *known->second;
  }
  // Sessions hold on to their accounts, and those are never forgotten.
  constexpr int kEvictionTries = 8;
  for (int i = 0; i < kEvictionTries && by_key_.size() >= capacity_; ++i) {
    if (by_age_.front().use_count() > 1) {
      by_age_.splice(by_age_.end(), by_age_, by_age_.begin());
    } else {
      by_key_.erase(by_age_.front()->key);
      by_age_.pop_front();
    }
  }
  const auto fresh = by_age_.insert(by_age_.end(), std::make_shared<Account>(name_, std::string(key), fleet_wide));
  by_key_.emplace((*fresh)->key, fresh);
  return *fresh;
}

void Book::forget(std::string_view key) {
  const std::scoped_lock lock(mutex_);
  if (const auto known = by_key_.extract(key)) by_age_.erase(known.mapped());
}

std::vector<std::shared_ptr<Account>> Book::accounts_of(std::string_view subject) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Account>> found;
  for (const auto& account : by_age_) {
    const std::string_view key = account->key;
    const std::size_t separator = key.find(kKeySeparator);
    if (key.substr(0, separator) == subject || key.substr(separator + 1) == subject) found.push_back(account);
  }
  return found;
}

std::size_t Book::size() const {
  const std::scoped_lock lock(mutex_);
  return by_key_.size();
}

Book& Ledger::book(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  return books_.try_emplace(name, name).first->second;
}

Spending Ledger::spend(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost,
                       core::Task& task, core::Duration patience) {
  const core::Scheduler& clock = task.scheduler();
  if (fleet_ != nullptr && account->fleet_wide) {
    if (fleet_->ready()) {
      // The local count goes on too: it takes over in an outage, and outlasts a Redis that restarts empty.
      if (const auto wait = account->tally.wait_for(window, cost, clock); wait > core::Duration())
        return {Spending::Kind::denied, wait};
      const Spending spending = fleet_->spend(account, window, cost, task);
      if (spending.kind == Spending::Kind::granted) account->tally.add(window, cost, clock);
      return spending;
    }
    if (fleet_->refuses_when_down()) return {Spending::Kind::unavailable};
  }
  const Tally::Result result = account->tally.spend(window, cost, clock, patience);
  return {result.spent ? Spending::Kind::granted : Spending::Kind::denied, result.wait};
}

Ledger::Done Ledger::charge(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost,
                            std::optional<core::WallTime> block_until, core::Task& task) {
  const core::WallTime now = task.scheduler().wall();
  const auto block_if_full = [this, account, block_until, now](core::Duration wait) {
    if (wait > core::Duration() && !account->is_blocked(now)) block(*account, block_until.value_or(now + wait));
  };
  account->tally.add(window, cost, task.scheduler());
  block_if_full(account->tally.wait_for(window, 1, task.scheduler()));
  if (fleet_ == nullptr || !account->fleet_wide || !fleet_->ready()) return nullptr;
  auto done = std::make_shared<std::atomic<bool>>(false);
  fleet_->charge(account, window, cost, now, [block_if_full, done, waker = task.waker()](core::Duration wait) {
    block_if_full(wait);
    *done = true;
    waker.wake();
  });
  return done;
}

void Ledger::block(Account& account, core::WallTime until) {
  account.blocked_until = until;
  if (fleet_ != nullptr && account.fleet_wide) fleet_->publish_block(account, until);
}

std::vector<std::shared_ptr<Account>> Ledger::accounts_of(std::string_view subject) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Account>> found;
  for (const auto& [name, book] : books_) std::ranges::move(book.accounts_of(subject), std::back_inserter(found));
  return found;
}

std::size_t Ledger::lift_blocks(std::string_view subject, core::WallTime now) {
  std::size_t lifted = 0;
  for (const auto& account : accounts_of(subject)) {
    if (!account->is_blocked(now)) continue;
    account->clear();
    if (fleet_ != nullptr && account->fleet_wide) fleet_->lift_block(*account);
    ++lifted;
  }
  return lifted;
}

}  // namespace eppgate::policy
