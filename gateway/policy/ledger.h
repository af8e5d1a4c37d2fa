#pragma once

// Quota state. It belongs to the process, not to a configuration, so it outlives a reload.

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "gateway/policy/tally.h"

namespace eppgate::policy {

class Fleet;

// Between the parts of a key. Decoded tokens never hold one.
inline constexpr char kKeySeparator = '\t';

// One key's standing under one limit.
struct Account {
  Account(std::string limit_name, std::string own_key, bool for_fleet)
      : limit(std::move(limit_name)), key(std::move(own_key)), fleet_wide(for_fleet) {}

  [[nodiscard]] bool is_blocked(core::WallTime now) const {
    return now < blocked_until.load(std::memory_order_relaxed);
  }
  void clear();
  void remember(const Window& applied);

  const std::string limit;
  const std::string key;
  const bool fleet_wide;
  Tally tally;
  std::atomic<core::WallTime> blocked_until{};

  // This gateway's part of a fleet-wide quota.
  struct Lease {
    std::int64_t tokens = 0;
    std::int64_t wanted = 0;  // by those whom the last answer left waiting
    std::int64_t fleet_used = 0;
    core::WallTime valid_until;
    core::Time denied_until;
    std::int64_t denied_amount = 0;  // less may still be had
    bool asking = false;
    struct Waiter {
      const core::Task* task;  // only compared: one that is woken early asks again
      core::Waker waker;
      std::int64_t cost;
    };
    std::vector<Waiter> waiting;
  };
  std::mutex mutex;  // for the lease and the window
  Lease lease;
  std::optional<Window> window;  // the one last applied, for reports
};

// The accounts of one limit. When it is full, the one unused for longest is forgotten.
class Book {
 public:
  static constexpr std::size_t kUsualKeys = 100'000;

  explicit Book(std::string name) : name_(std::move(name)) {}

  void set_capacity(std::size_t keys) { capacity_ = keys; }
  std::shared_ptr<Account> account(std::string_view key, bool fleet_wide = true);
  void forget(std::string_view key);
  // Those whose key, or its first part, is `subject`.
  [[nodiscard]] std::vector<std::shared_ptr<Account>> accounts_of(std::string_view subject) const;
  [[nodiscard]] std::size_t size() const;

 private:
  using ByAge = std::list<std::shared_ptr<Account>>;

  const std::string name_;
  std::atomic<std::size_t> capacity_{kUsualKeys};
  mutable std::mutex mutex_;
  ByAge by_age_;
  std::unordered_map<std::string_view, ByAge::iterator> by_key_;
};

struct Spending {
  enum class Kind : std::uint8_t {
    granted,      // after `wait`
    denied,       // it would fit after `wait`
    pending,      // ask again when woken
    unavailable,  // the fleet's count is out of reach, and the settings forbid doing without
  };

  Kind kind = Kind::granted;
  core::Duration wait{};
};

class Ledger {
 public:
  using Done = std::shared_ptr<const std::atomic<bool>>;

  // Before any worker starts.
  void join(Fleet& fleet) { fleet_ = &fleet; }
  [[nodiscard]] Fleet* fleet() const { return fleet_; }
  Book& book(const std::string& name);

  Spending spend(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost, core::Task& task,
                 core::Duration patience = {});
  // Counts what has already happened. If that uses up the window, the account is blocked until `block_until`, or
  // else until the window has room. With a fleet, `task` is woken when the flag returned is set.
  Done charge(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost,
              std::optional<core::WallTime> block_until, core::Task& task);
  void block(Account& account, core::WallTime until);

  [[nodiscard]] std::vector<std::shared_ptr<Account>> accounts_of(std::string_view subject) const;
  // Ends the subject's blocks and forgets the counts behind them. Returns how many there were.
  std::size_t lift_blocks(std::string_view subject, core::WallTime now);

 private:
  Fleet* fleet_ = nullptr;
  mutable std::mutex mutex_;
  std::map<std::string, Book> books_;
};

}  // namespace eppgate::policy
