#pragma once

// Quota state. It belongs to the process, not to a configuration, so it outlives a reload.

#include <atomic>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "gateway/policy/quota/quota.h"

namespace eppgate::policy {

class Fleet;

// The quotas of one limit. When it is full, the one unused for longest is forgotten.
class QuotaTable {
 public:
  static constexpr std::size_t kUsualKeys = 100'000;

  explicit QuotaTable(std::string name) : name_(std::move(name)) {}

  void set_capacity(std::size_t keys) { capacity_ = keys; }
  std::shared_ptr<Quota> quota(std::string_view key, bool fleet_wide = true);
  [[nodiscard]] bool has(std::string_view key) const;
  void forget(std::string_view key);
  // Those whose key, or its first part, is `subject`; all for an empty one.
  [[nodiscard]] std::vector<std::shared_ptr<Quota>> quotas_of(std::string_view subject) const;
  [[nodiscard]] std::size_t size() const;

  // For filters that were written against release 1.1.0.
  std::shared_ptr<Quota> account(std::string_view key, bool fleet_wide = true) { return quota(key, fleet_wide); }
  [[nodiscard]] auto accounts_of(std::string_view subject) const { return quotas_of(subject); }

 private:
  using ByAge = std::list<std::shared_ptr<Quota>>;

  const std::string name_;
  std::atomic<std::size_t> capacity_{kUsualKeys};
  mutable std::mutex mutex_;
  ByAge by_age_;
  std::unordered_map<std::string_view, ByAge::iterator> by_key_;
};

class QuotaStore {
 public:
  // Before any worker starts.
  void join(Fleet& fleet) { fleet_ = &fleet; }
  // Null unless the quota is counted there.
  [[nodiscard]] Fleet* fleet_of(const Quota& quota) const { return quota.fleet_wide ? fleet_ : nullptr; }
  QuotaTable& table(const std::string& name);
  std::uint64_t next_revision() { return ++revision_; }

  // Before anything is spent under it. A block that only waits for room follows a change at once.
  void adopt(const std::shared_ptr<Quota>& quota, const Allowance& allowance, const core::Scheduler& clock);
  // After the window was found full, with room in `wait`. Returns how long the quota must now wait.
  core::Duration block(const std::shared_ptr<Quota>& quota, const Allowance& allowance, core::Duration wait,
                       core::WallTime now);

  // All of them, for an empty subject.
  [[nodiscard]] std::vector<std::shared_ptr<Quota>> quotas_of(std::string_view subject) const;
  // Forgets its count, its block and its lease, on this gateway alone.
  void clear(Quota& quota) const;
  // Ends the subject's blocks and forgets the counts behind them. Returns how many there were.
  std::size_t lift_blocks(std::string_view subject, core::WallTime now);
  // Forgets the subject's counts and blocks under `limit`, or all if that is empty, on this gateway alone.
  std::vector<std::shared_ptr<Quota>> reset_here(std::string_view subject, std::string_view limit);
  // The same for the whole fleet. Returns how many quotas this gateway had.
  std::size_t reset(const std::string& subject, const std::string& limit, core::WallTime now);
  [[nodiscard]] std::vector<std::string> limits() const;

  // While another process shares the sockets, it is told of each quota that changes.
  void keep_changes(bool is_wanted);
  void note_change(const std::shared_ptr<Quota>& quota) {
    if (keeps_changes_.load(std::memory_order_relaxed) && quota->fleet_wide) add_change(quota);
  }
  std::set<std::shared_ptr<Quota>> take_changes();

  // For filters that were written against release 1.1.0.
  QuotaTable& book(const std::string& name) { return table(name); }
  [[nodiscard]] auto accounts_of(std::string_view subject) const { return quotas_of(subject); }

 private:
  void add_change(const std::shared_ptr<Quota>& quota);
  void set_block(const std::shared_ptr<Quota>& quota, core::WallTime until, bool is_shadow);

  Fleet* fleet_ = nullptr;
  std::atomic<std::uint64_t> revision_{0};
  std::atomic<bool> keeps_changes_{false};
  mutable std::mutex mutex_;
  std::map<std::string, QuotaTable> tables_;
  std::mutex changes_mutex_;
  std::set<std::shared_ptr<Quota>> changes_;
};

}  // namespace eppgate::policy
