#pragma once

#include <atomic>
#include <cstdint>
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

// One key's count and block under one limit, on this gateway. Any thread may use it.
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

  // What the other processes of an upgrade are told.
  struct News {
    std::vector<Window> windows;
    std::int64_t held = 0;
    bool is_cleared = false;
    std::int64_t spent = 0;  // since the last news, and since it was cleared
    std::optional<core::WallTime> blocked_until;
    bool is_whole = false;
    std::vector<WindowCounter::State> counters;  // only in the whole
  };

  Quota(std::string limit_name, std::string own_key, bool for_fleet)
      : limit(std::move(limit_name)), key(std::move(own_key)), fleet_wide(for_fleet) {}

  // Before anything is spent under it.
  Adoption adopt(const Allowance& allowance, const core::Scheduler& clock);
  [[nodiscard]] bool has_replaced(const Allowance& allowance) const;
  // Spends `cost` if it fits, or for a bucket if it will within `max_wait`.
  Debit spend(const Window& window, std::int64_t cost, const core::Scheduler& clock, core::Duration max_wait = {});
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

  [[nodiscard]] core::WallTime blocked_until(bool with_shadow = false) const {
    const core::WallTime real = blocked_until_.load(std::memory_order_relaxed);
    return with_shadow ? std::max(real, shadow_blocked_until_.load(std::memory_order_relaxed)) : real;
  }
  [[nodiscard]] bool is_blocked(core::WallTime now) const { return now < blocked_until(); }
  // One for each way in which it is counted.
  [[nodiscard]] std::vector<Window> counted_windows() const;
  // The window that was last applied, and what is used of it.
  [[nodiscard]] std::optional<std::pair<Window, std::int64_t>> usage(const core::Scheduler& clock) const;

  // All that it holds, or what has changed here since the last call.
  News take_news(bool is_whole);
  void apply_news(const News& news, int process, const core::Scheduler& clock);
  void forget_other_processes();

  const std::string limit;
  const std::string key;
  const bool fleet_wide;

 private:
  // The caller has the lock.
  Moment advance(const core::Scheduler& clock);
  void count_in(const std::vector<Window>& windows, Moment now);
  [[nodiscard]] const Window& counted(const Window& window) const;
  Stamp record(const Window& window, std::int64_t cost, Moment now);
  [[nodiscard]] core::Duration locked_wait(const Window& window, std::int64_t cost, Moment now) const;
  void forget_count();

  mutable std::mutex mutex_;
  std::vector<WindowCounter> counters_;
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

  struct Changes {
    std::int64_t spent = 0;
    bool is_cleared = false;
    bool has_block = false;
  } untold_;
};

}  // namespace eppgate::policy
