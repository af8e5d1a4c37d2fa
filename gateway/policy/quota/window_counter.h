#pragma once

#include <cstdint>
#include <vector>

#include "gateway/policy/quota/window.h"

namespace eppgate::policy {

// A time on both clocks.
struct Moment {
  core::Time time;
  core::WallTime wall;
};

// What one key has spent in one kind of window. fleet/scripts/count.lua does the same in Redis.
class WindowCounter {
 public:
  // Spending close together in time. It expires as one, with its latest; a calendar's only slice has the time of its
  // first.
  struct Slice {
    core::Time time;
    std::int64_t count;
  };

  // All but the window, for the hand-over in an upgrade.
  struct State {
    core::Time full_at;
    core::Time spent_at;
    core::WallTime period_end;
    std::vector<Slice> slices;
  };

  explicit WindowCounter(const Window& window) : window_(window) {}
  // With what `former` knows to have been spent.
  WindowCounter(const Window& window, const WindowCounter& former, Moment now);

  // Before the others, whenever time has passed.
  void expire(Moment now);
  void add(std::int64_t cost, Moment now);
  // For another's spending, which may empty a bucket but leaves it no debt.
  void add_without_debt(std::int64_t cost, Moment now);
  void take_back(std::int64_t cost, core::Time spent_at, Moment now);
  void set_limit(std::int64_t limit) { window_.limit = limit; }

  [[nodiscard]] core::Time spent_at() const { return spent_at_; }
  [[nodiscard]] const Window& window() const { return window_; }
  // Until `cost` fits under `limit`.
  [[nodiscard]] core::Duration wait_for(std::int64_t cost, std::int64_t limit, Moment now) const;
  [[nodiscard]] std::int64_t used(Moment now) const;

  [[nodiscard]] State state() const { return {full_at_, spent_at_, period_end_, slices_}; }
  void restore(const State& state);

 private:
  [[nodiscard]] bool is_bucket() const { return window_.kind == Window::Kind::bucket; }
  [[nodiscard]] core::Duration time_to_earn(double amount) const;
  void add_slice(core::Time time, std::int64_t count);

  Window window_;
  core::Time full_at_;   // when a bucket will have earned back all that was spent
  core::Time spent_at_;  // the latest time
  core::WallTime period_end_;
  std::vector<Slice> slices_;
  std::int64_t total_ = 0;
};

}  // namespace eppgate::policy
