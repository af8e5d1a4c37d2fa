#pragma once

#include <algorithm>

#include "gateway/core/scheduler.h"

namespace eppgate::upstream {

// A wait that grows with each failure in a row.
class Backoff {
 public:
  Backoff(core::Duration first, core::Duration longest, int factor = 2)
      : first_(first), longest_(longest), factor_(factor) {}

  // Failures that were under way together count as one.
  void note_failure(core::Time now) {
    if (now < until_) return;
    delay_ = is_failing(now) ? std::min(delay_ * factor_, longest_) : first_;
    until_ = now + delay_;
  }

  void reset() { until_ = {}; }
  [[nodiscard]] core::Time until() const { return until_; }
  // Whether the latest failure is recent enough to expect another.
  [[nodiscard]] bool is_failing(core::Time now) const { return until_ != core::Time() && now < until_ + 2 * longest_; }

 private:
  core::Duration first_;
  core::Duration longest_;
  int factor_;
  core::Duration delay_{};
  core::Time until_;
};

}  // namespace eppgate::upstream
