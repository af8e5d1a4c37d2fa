#include "gateway/policy/quota/quota_store.h"

#include <algorithm>
#include <utility>

#include "gateway/policy/fleet/fleet.h"

namespace eppgate::policy {

std::shared_ptr<Quota> QuotaTable::account(std::string_view key, bool fleet_wide) {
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
  const auto fresh = by_age_.insert(by_age_.end(), std::make_shared<Quota>(name_, std::string(key), fleet_wide));
  by_key_.emplace((*fresh)->key, fresh);
  return *fresh;
}

bool QuotaTable::has(std::string_view key) const {
  const std::scoped_lock lock(mutex_);
  return by_key_.contains(key);
}

void QuotaTable::forget(std::string_view key) {
  const std::scoped_lock lock(mutex_);
  if (const auto known = by_key_.extract(key)) by_age_.erase(known.mapped());
}

std::vector<std::shared_ptr<Quota>> QuotaTable::accounts_of(std::string_view subject) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Quota>> found;
  for (const auto& account : by_age_) {
    const std::string_view key = account->key;
    const std::size_t separator = key.find(kKeySeparator);
    if (subject.empty() || key.substr(0, separator) == subject || key.substr(separator + 1) == subject)
      found.push_back(account);
  }
  return found;
}

std::size_t QuotaTable::size() const {
  const std::scoped_lock lock(mutex_);
  return by_key_.size();
}

QuotaTable& QuotaStore::book(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  return books_.try_emplace(name, name).first->second;
}

void QuotaStore::adopt(const std::shared_ptr<Quota>& account, const Allowance& allowance,
                       const core::Scheduler& clock) {
  const Quota::Adoption adoption = account->adopt(allowance, clock);
  if (adoption == Quota::Adoption::unchanged) return;
  const bool is_changed = adoption == Quota::Adoption::changed;
  Fleet* fleet = fleet_of(*account);
  const std::int64_t unused =
      is_changed && fleet != nullptr ? fleet->counts().leases().drop(*account, clock.wall()) : 0;
  const bool waits_for_room =
      !allowance.has_timed_block() && clock.wall() < account->blocked_until(allowance.is_shadow);
  if (is_changed && waits_for_room) {
    const core::Duration wait =
        allowance.keeps_blocks() ? account->wait_for(allowance.window, 1, clock) : core::Duration();
    set_block(account, clock.wall() + wait, allowance.is_shadow);
  }
  // Another gateway may have set the block, under a limit that has changed since.
  if (fleet != nullptr && fleet->ready() && (is_changed || waits_for_room))
    fleet->counts().adopt(account, allowance, unused, waits_for_room && !allowance.is_shadow, clock.wall());
}

core::Duration QuotaStore::block(const std::shared_ptr<Quota>& account, const Allowance& allowance, core::Duration wait,
                                 core::WallTime now) {
  if (!allowance.keeps_blocks()) return wait;
  if (now >= account->blocked_until(allowance.is_shadow))
    set_block(account, allowance.block_end(now).value_or(now + wait), allowance.is_shadow);
  return account->blocked_until(allowance.is_shadow) - now;
}

void QuotaStore::set_block(const std::shared_ptr<Quota>& account, core::WallTime until, bool is_shadow) {
  account->block(until, is_shadow);
  if (is_shadow) return;
  note_change(account);
  if (Fleet* fleet = fleet_of(*account)) fleet->publish_block(*account, until);
}

std::vector<std::shared_ptr<Quota>> QuotaStore::accounts_of(std::string_view subject) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Quota>> found;
  for (const auto& [name, book] : books_) std::ranges::move(book.accounts_of(subject), std::back_inserter(found));
  return found;
}

void QuotaStore::clear(Quota& account) const {
  if (Fleet* fleet = fleet_of(account)) fleet->counts().leases().drop(account, {});
  account.clear();
}

std::size_t QuotaStore::lift_blocks(std::string_view subject, core::WallTime now) {
  std::size_t lifted = 0;
  for (const auto& account : accounts_of(subject)) {
    if (!account->is_blocked(now)) continue;
    clear(*account);
    note_change(account);
    if (Fleet* fleet = fleet_of(*account)) fleet->forget(account->limit, account->key, now);
    ++lifted;
  }
  return lifted;
}

std::vector<std::shared_ptr<Quota>> QuotaStore::reset_here(std::string_view subject, std::string_view limit) {
  auto accounts = accounts_of(subject);
  std::erase_if(accounts, [limit](const auto& account) { return !limit.empty() && account->limit != limit; });
  for (const auto& account : accounts) {
    clear(*account);
    note_change(account);
  }
  return accounts;
}

std::size_t QuotaStore::reset(const std::string& subject, const std::string& limit, core::WallTime now) {
  const auto accounts = reset_here(subject, limit);
  if (fleet_ == nullptr) return accounts.size();
  // The subject may have spent its quota at other gateways alone.
  std::set<std::pair<std::string, std::string>> keys;
  for (const std::string& each : limit.empty() ? limits() : std::vector{limit})
    keys.insert({{each, subject}, {each, group_key(subject)}});
  for (const auto& account : accounts) keys.emplace(account->limit, account->key);
  for (const auto& [name, key] : keys) fleet_->forget(name, key, now);
  fleet_->publish_reset(subject, limit, now);
  return accounts.size();
}

std::vector<std::string> QuotaStore::limits() const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::string> names;
  names.reserve(books_.size());
  for (const auto& [name, book] : books_) names.push_back(name);
  return names;
}

void QuotaStore::keep_changes(bool is_wanted) {
  keeps_changes_ = is_wanted;
  if (!is_wanted) take_changes();
}

void QuotaStore::add_change(const std::shared_ptr<Quota>& account) {
  const std::scoped_lock lock(changes_mutex_);
  changes_.insert(account);
}

std::set<std::shared_ptr<Quota>> QuotaStore::take_changes() {
  const std::scoped_lock lock(changes_mutex_);
  return std::exchange(changes_, {});
}

}  // namespace eppgate::policy
