#include "gateway/policy/tally.h"

#include <algorithm>

namespace eppgate::policy {
namespace {

using Kind = Window::Kind;

constexpr int kSlicesPerWindow = 240;
constexpr core::Duration kFarthest = std::chrono::hours(24) * 3650;

core::Duration time_to_earn(const Window& window, std::int64_t amount) {
  return amount > kFarthest / window.period ? kFarthest : window.period * amount;
}

core::Duration bucket_wait(const Window& window, core::Time full_at, std::int64_t cost, core::Time now) {
  // What costs more than the burst passes on a full bucket, and leaves a debt.
  return std::max(full_at - now - time_to_earn(window, std::max<std::int64_t>(window.limit - cost, 0)),
                  core::Duration());
}

}  // namespace

// A worker reads its clock once a turn. By that of one which was held up, what others spent since lies in the future.
core::Time Tally::latest_time(const core::Scheduler& clock) {
  core::Time latest = latest_;
  while (latest < clock.now() && !latest_.compare_exchange_weak(latest, clock.now())) {
  }
  return std::max(latest, clock.now());
}

Tally::Result Tally::spend(const Window& window, std::int64_t cost, const core::Scheduler& clock,
                           core::Duration patience) {
  if (window.kind == Kind::bucket) {
    core::Time full_at = full_at_;
    for (;;) {
      const core::Time now = latest_time(clock);
      const core::Duration wait = bucket_wait(window, full_at, cost, now);
      if (wait > patience) return {false, wait};
      const core::Time next = std::min(std::max(full_at, now) + time_to_earn(window, cost), now + kFarthest);
      if (full_at_.compare_exchange_weak(full_at, next)) return {true, wait};
    }
  }
  const std::scoped_lock lock(mutex_);
  expire(window, clock);
  const core::Duration wait = locked_wait(window, cost, clock);
  if (wait == core::Duration()) locked_add(window, cost, clock.now());
  return {wait == core::Duration(), wait};
}

void Tally::add(const Window& window, std::int64_t cost, const core::Scheduler& clock) {
  if (window.kind == Kind::bucket) {
    spend(window, cost, clock, core::Duration::max());
    return;
  }
  const std::scoped_lock lock(mutex_);
  expire(window, clock);
  locked_add(window, cost, clock.now());
}

core::Duration Tally::wait_for(const Window& window, std::int64_t cost, const core::Scheduler& clock) {
  if (window.kind == Kind::bucket) {
    const core::Time full_at = full_at_;
    return bucket_wait(window, full_at, cost, latest_time(clock));
  }
  const std::scoped_lock lock(mutex_);
  expire(window, clock);
  return locked_wait(window, cost, clock);
}

std::int64_t Tally::used(const Window& window, const core::Scheduler& clock) {
  if (window.kind == Kind::bucket)
    return (std::max(full_at_.load() - clock.now(), core::Duration()) + window.period - core::Duration(1)) /
           window.period;
  const std::scoped_lock lock(mutex_);
  expire(window, clock);
  return total_;
}

void Tally::clear() {
  const std::scoped_lock lock(mutex_);
  full_at_ = core::Time();
  slices_.clear();
  total_ = 0;
}

void Tally::expire(const Window& window, const core::Scheduler& clock) {
  if (kind_ != window.kind || (window.kind != Kind::rolling && clock.wall() >= period_end_)) {
    kind_ = window.kind;
    period_end_ = window.end(clock.wall());
    slices_.clear();
    total_ = 0;
  }
  const auto alive =
      std::ranges::find_if(slices_, [&](const Slice& slice) { return slice.latest + window.period > clock.now(); });
  for (auto slice = slices_.begin(); slice != alive; ++slice) total_ -= slice->count;
  slices_.erase(slices_.begin(), alive);
}

core::Duration Tally::locked_wait(const Window& window, std::int64_t cost, const core::Scheduler& clock) const {
  std::int64_t excess = total_ + cost - window.limit;
  if (excess <= 0) return {};
  if (window.kind != Kind::rolling) return period_end_ - clock.wall();
  for (const Slice& slice : slices_) {
    excess -= slice.count;
    if (excess <= 0) return slice.latest + window.period - clock.now();
  }
  return window.period;
}

void Tally::locked_add(const Window& window, std::int64_t cost, core::Time now) {
  total_ += cost;
  if (window.kind != Kind::rolling) return;
  const auto slice_of = [&](core::Time time) { return time.time_since_epoch() / (window.period / kSlicesPerWindow); };
  if (slices_.empty() || slice_of(now) > slice_of(slices_.back().latest)) slices_.push_back({now, 0});
  slices_.back().latest = std::max(slices_.back().latest, now);
  slices_.back().count += cost;
}

}  // namespace eppgate::policy
