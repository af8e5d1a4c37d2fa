#include "gateway/policy/quota/quota_store.h"

#include <algorithm>
#include <utility>

#include "gateway/policy/fleet/fleet.h"

namespace eppgate::policy {

std::shared_ptr<Quota> QuotaTable::quota(std::string_view key, bool fleet_wide) {
  const std::scoped_lock lock(mutex_);
  if (const auto known = by_key_.find(key); known != by_key_.end()) {
    by_age_.splice(by_age_.end(), by_age_, known->second);
    return *known->second;
  }
  // Sessions hold on to their quotas, and those are never forgotten.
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

std::vector<std::shared_ptr<Quota>> QuotaTable::quotas_of(std::string_view subject) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Quota>> found;
  for (const auto& quota : by_age_) {
    const std::string_view key = quota->key;
    const std::size_t separator = key.find(kKeySeparator);
    if (subject.empty() || key.substr(0, separator) == subject || key.substr(separator + 1) == subject)
      found.push_back(quota);
  }
  return found;
}

std::size_t QuotaTable::size() const {
  const std::scoped_lock lock(mutex_);
  return by_key_.size();
}

QuotaTable& QuotaStore::table(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  return tables_.try_emplace(name, name).first->second;
}

void QuotaStore::adopt(const std::shared_ptr<Quota>& quota, const Allowance& allowance, const core::Scheduler& clock) {
  const Quota::Adoption adoption = quota->adopt(allowance, clock);
  if (adoption == Quota::Adoption::unchanged) return;
  const bool is_changed = adoption == Quota::Adoption::changed;
  Fleet* fleet = fleet_of(*quota);
  const std::int64_t unused = is_changed && fleet != nullptr ? fleet->counts().leases().drop(*quota, clock.wall()) : 0;
  const bool waits_for_room = !allowance.has_timed_block() && clock.wall() < quota->blocked_until(allowance.is_shadow);
  if (is_changed && waits_for_room) {
    const core::Duration wait =
        allowance.keeps_blocks() ? quota->wait_for(allowance.window, 1, clock) : core::Duration();
    set_block(quota, clock.wall() + wait, allowance.is_shadow);
  }
  // Another gateway may have set the block, under a limit that has changed since.
  if (fleet != nullptr && fleet->ready() && (is_changed || waits_for_room))
    fleet->counts().adopt(quota, allowance, unused, waits_for_room && !allowance.is_shadow, clock.wall());
}

core::Duration QuotaStore::block(const std::shared_ptr<Quota>& quota, const Allowance& allowance, core::Duration wait,
                                 core::WallTime now) {
  if (!allowance.keeps_blocks()) return wait;
  if (now >= quota->blocked_until(allowance.is_shadow))
    set_block(quota, allowance.block_end(now).value_or(now + wait), allowance.is_shadow);
  return quota->blocked_until(allowance.is_shadow) - now;
}

void QuotaStore::set_block(const std::shared_ptr<Quota>& quota, core::WallTime until, bool is_shadow) {
  quota->block(until, is_shadow);
  if (is_shadow) return;
  note_change(quota);
  if (Fleet* fleet = fleet_of(*quota)) fleet->publish_block(*quota, until);
}

std::vector<std::shared_ptr<Quota>> QuotaStore::quotas_of(std::string_view subject) const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::shared_ptr<Quota>> found;
  for (const auto& [name, table] : tables_) std::ranges::move(table.quotas_of(subject), std::back_inserter(found));
  return found;
}

void QuotaStore::clear(Quota& quota) const {
  if (Fleet* fleet = fleet_of(quota)) fleet->counts().leases().drop(quota, {});
  quota.clear();
}

std::size_t QuotaStore::lift_blocks(std::string_view subject, core::WallTime now) {
  std::size_t lifted = 0;
  for (const auto& quota : quotas_of(subject)) {
    if (!quota->is_blocked(now)) continue;
    clear(*quota);
    note_change(quota);
    if (Fleet* fleet = fleet_of(*quota)) fleet->forget(quota->limit, quota->key, now);
    ++lifted;
  }
  return lifted;
}

std::vector<std::shared_ptr<Quota>> QuotaStore::reset_here(std::string_view subject, std::string_view limit) {
  auto quotas = quotas_of(subject);
  std::erase_if(quotas, [limit](const auto& quota) { return !limit.empty() && quota->limit != limit; });
  for (const auto& quota : quotas) {
    clear(*quota);
    note_change(quota);
  }
  return quotas;
}

std::size_t QuotaStore::reset(const std::string& subject, const std::string& limit, core::WallTime now) {
  const auto quotas = reset_here(subject, limit);
  if (fleet_ == nullptr) return quotas.size();
  // The subject may have spent its quota at other gateways alone.
  std::set<std::pair<std::string, std::string>> keys;
  for (const std::string& each : limit.empty() ? limits() : std::vector{limit})
    keys.insert({{each, subject}, {each, group_key(subject)}});
  for (const auto& quota : quotas) keys.emplace(quota->limit, quota->key);
  for (const auto& [name, key] : keys) fleet_->forget(name, key, now);
  fleet_->publish_reset(subject, limit, now);
  return quotas.size();
}

std::vector<std::string> QuotaStore::limits() const {
  const std::scoped_lock lock(mutex_);
  std::vector<std::string> names;
  names.reserve(tables_.size());
  for (const auto& [name, table] : tables_) names.push_back(name);
  return names;
}

void QuotaStore::keep_changes(bool is_wanted) {
  keeps_changes_ = is_wanted;
  if (!is_wanted) take_changes();
}

void QuotaStore::add_change(const std::shared_ptr<Quota>& quota) {
  const std::scoped_lock lock(changes_mutex_);
  changes_.insert(quota);
}

std::set<std::shared_ptr<Quota>> QuotaStore::take_changes() {
  const std::scoped_lock lock(changes_mutex_);
  return std::exchange(changes_, {});
}

}  // namespace eppgate::policy
