#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <vector>

#include "gateway/policy/window.h"

namespace eppgate::policy {

// What one key has spent on this gateway, exact across threads. A bucket takes no lock.
class Tally {
 public:
  struct Result {
    bool spent = false;
    core::Duration wait{};  // until it fits
  };

  // Spends `cost` if it fits, or for a bucket if it will within `patience`.
  Result spend(const Window& window, std::int64_t cost, const core::Scheduler& clock, core::Duration patience = {});
  // Spends whether it fits or not.
  void add(const Window& window, std::int64_t cost, const core::Scheduler& clock);
  [[nodiscard]] core::Duration wait_for(const Window& window, std::int64_t cost, const core::Scheduler& clock);
  [[nodiscard]] std::int64_t used(const Window& window, const core::Scheduler& clock);
  void clear();

 private:
  // Spending close together in time. It expires as one, with its latest.
  struct Slice {
    core::Time latest;
    std::int64_t count;
  };

  core::Time latest_time(const core::Scheduler& clock);
  void expire(const Window& window, const core::Scheduler& clock);
  [[nodiscard]] core::Duration locked_wait(const Window& window, std::int64_t cost, const core::Scheduler& clock) const;
  void locked_add(const Window& window, std::int64_t cost, core::Time now);

  std::atomic<core::Time> full_at_{};  // when a bucket will have earned back all that was spent
  std::atomic<core::Time> latest_{};
  std::mutex mutex_;
  std::vector<Slice> slices_;
  std::int64_t total_ = 0;
  core::WallTime period_end_;
  Window::Kind kind_ = Window::Kind::bucket;
};

}  // namespace eppgate::policy
