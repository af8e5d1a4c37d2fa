#pragma once

#include <atomic>
#include <cstdint>
#include <iosfwd>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "gateway/policy/quota/window_counter.h"

namespace eppgate::policy {

// Between the parts of a key. Decoded tokens never hold one.
inline constexpr char kKeySeparator = '\t';

inline std::string group_key(const std::string& group) { return group + kKeySeparator + "(group)"; }

// One key's standing under one limit, on this gateway. Any thread may use it.
class Quota {
 public:
  enum class Adoption : std::uint8_t { unchanged, first, changed };

  // What a refund needs to know.
  struct Stamp {
    Moment moment;
    std::uint64_t count_number = 0;
  };

  struct Debit {
    bool is_made = false;
    core::Duration wait{};  // until it fits
    Stamp stamp;
  };

  struct Room {
    enum class Kind : std::uint8_t { held, contested, blocked, full };

    Kind kind;
    core::Duration wait{};  // for the last two
  };

  // This gateway's part of a fleet-wide quota, which SharedCounts looks after.
  struct Lease {
    struct Waiter {
      const core::Task* task;  // only compared: one that is woken early asks again
      core::Waker waker;
      std::int64_t cost;
    };

    std::mutex mutex;
    std::int64_t tokens = 0;
    std::int64_t wanted = 0;  // by those whom the last answer left waiting
    std::int64_t fleet_used = 0;
    core::WallTime valid_until;
    core::Time denied_until;  // it is worth asking again by then
    core::Time room_at;
    std::int64_t denied_amount = 0;  // less may still be had
    bool asking = false;
    std::vector<Waiter> waiting;
  };

  Quota(std::string limit_name, std::string own_key, bool for_fleet)
      : limit(std::move(limit_name)), key(std::move(own_key)), fleet_wide(for_fleet) {}

  // Before anything is spent under it.
  Adoption adopt(const Allowance& allowance, const core::Scheduler& clock);
  [[nodiscard]] bool has_replaced(const Allowance& allowance) const;
  // Spends `cost` if it fits, or for a bucket if it will within `patience`.
  Debit spend(const Window& window, std::int64_t cost, const core::Scheduler& clock, core::Duration patience = {});
  // Spends whether it fits or not.
  Stamp add(const Window& window, std::int64_t cost, const core::Scheduler& clock);
  // False if the count has been reset or converted since. Others' buckets get nothing: they may not have paid.
  bool take_back(const Window& window, std::int64_t cost, const Stamp& stamp, const core::Scheduler& clock);
  core::Duration wait_for(const Window& window, std::int64_t cost, const core::Scheduler& clock);
  // Holds `most` for a command whose cost is yet to be known, if it could pass whatever the others that hold turn out
  // to cost. While that is in doubt, `task` is woken by the next release.
  Room hold(const Allowance& allowance, std::int64_t most, bool must_fit, core::Task& task);
  void release(std::int64_t most);
  void block(core::WallTime until, bool is_shadow);
  // Forgets its count and its block.
  void clear();
  // Returns the tokens that were still good.
  std::int64_t drop_lease(core::WallTime now);

  [[nodiscard]] core::WallTime blocked_until(bool with_shadow = false) const {
    const core::WallTime real = blocked_until_.load(std::memory_order_relaxed);
    return with_shadow ? std::max(real, shadow_blocked_until_.load(std::memory_order_relaxed)) : real;
  }
  [[nodiscard]] bool is_blocked(core::WallTime now) const { return now < blocked_until(); }
  // One for each way in which it is counted.
  [[nodiscard]] std::vector<Window> counted_windows() const;
  // The window that was last applied, and what is used of it.
  [[nodiscard]] std::optional<std::pair<Window, std::int64_t>> usage(const core::Scheduler& clock) const;

  // For the other processes in an upgrade: all that it holds, or what has changed here since it was last written.
  void write_news(std::ostream& out, bool is_whole);
  void read_news(std::istream& in, int process, const core::Scheduler& clock);
  void forget_other_processes();

  const std::string limit;
  const std::string key;
  const bool fleet_wide;
  Lease lease;

 private:
  // The caller has the lock.
  Moment advance(const core::Scheduler& clock);
  void count_in(const std::vector<Window>& windows, Moment now);
  [[nodiscard]] const Window& counted(const Window& window) const;
  Stamp record(const Window& window, std::int64_t cost, Moment now);
  [[nodiscard]] core::Duration locked_wait(const Window& window, std::int64_t cost, Moment now) const;
  void forget_count();

  mutable std::mutex mutex_;
  std::vector<WindowCounter> tallies_;
  std::vector<Window> windows_;
  Window applied_;
  std::uint64_t revision_ = 0;
  std::uint64_t count_number_ = 0;
  core::Time latest_;
  std::int64_t held_ = 0;
  std::map<int, std::int64_t> held_by_other_processes_;
  core::WaitList waiting_;
  std::atomic<core::WallTime> blocked_until_{};
  std::atomic<core::WallTime> shadow_blocked_until_{};

  struct News {
    std::int64_t spent = 0;
    bool is_cleared = false;
    bool has_block = false;
  } news_;
};

}  // namespace eppgate::policy
