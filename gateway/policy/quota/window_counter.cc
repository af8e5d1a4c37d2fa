#include "gateway/policy/quota/window_counter.h"

#include <algorithm>

namespace eppgate::policy {
namespace {

constexpr int kSlicesPerWindow = 240;
constexpr core::Duration kFarthest = std::chrono::hours(24) * 3650;

}  // namespace

WindowCounter::WindowCounter(const Window& window, const WindowCounter& former, Moment now)
    : window_(window), spent_at_(former.spent_at_) {
  expire(now);
  std::vector<Slice> history = former.slices_;
  if (former.is_bucket() && former.full_at_ > now.time && is_bucket()) {
    // Since the last spending, the faster of the two rates applies.
    const core::Time from = window.period < former.window_.period ? spent_at_ : now.time;
    full_at_ = from + time_to_earn(std::chrono::duration<double>(former.full_at_ - from) / former.window_.period);
  } else if (former.is_bucket() && former.full_at_ > now.time) {
    history.push_back({spent_at_, former.used(now)});
  }
  for (const auto& [time, count] : history) {
    if (is_bucket()) {
      full_at_ = std::min(std::max(full_at_, time) + time_to_earn(static_cast<double>(count)), now.time + kFarthest);
    } else if (!window.is_calendar() || now.wall - (now.time - time) >= window.start(now.wall)) {
      add_slice(time, count);
    }
  }
  if (is_bucket()) full_at_ = std::min(full_at_, now.time + time_to_earn(static_cast<double>(window.limit)));
  expire(now);
}

core::Duration WindowCounter::time_to_earn(double amount) const {
  const double nanoseconds = amount * static_cast<double>(window_.period.count());
  return core::Duration(static_cast<std::int64_t>(std::min(nanoseconds, static_cast<double>(kFarthest.count()))));
}

void WindowCounter::expire(Moment now) {
  if (is_bucket()) return;
  if (window_.is_calendar()) {
    if (now.wall < period_end_) return;
    period_end_ = window_.end(now.wall);
    slices_.clear();
    total_ = 0;
    return;
  }
  const auto alive =
      std::ranges::find_if(slices_, [&](const Slice& slice) { return slice.time + window_.period > now.time; });
  for (auto slice = slices_.begin(); slice != alive; ++slice) total_ -= slice->count;
  slices_.erase(slices_.begin(), alive);
}

void WindowCounter::add(std::int64_t cost, Moment now) {
  spent_at_ = now.time;
  if (!is_bucket()) return add_slice(now.time, cost);
  full_at_ = std::min(std::max(full_at_, now.time) + time_to_earn(static_cast<double>(cost)), now.time + kFarthest);
}

void WindowCounter::add_without_debt(std::int64_t cost, Moment now) {
  const core::Time before = full_at_;
  add(cost, now);
  if (is_bucket())
    full_at_ = std::min(full_at_, std::max(before, now.time + time_to_earn(static_cast<double>(window_.limit))));
}

void WindowCounter::add_slice(core::Time time, std::int64_t count) {
  const auto slice_of = [&](core::Time each) { return each.time_since_epoch() / (window_.period / kSlicesPerWindow); };
  const bool is_rolling = !window_.is_calendar();
  if (slices_.empty() || (is_rolling && slice_of(time) > slice_of(slices_.back().time))) slices_.push_back({time, 0});
  if (is_rolling) slices_.back().time = std::max(slices_.back().time, time);
  slices_.back().count += count;
  total_ += count;
}

void WindowCounter::take_back(std::int64_t cost, core::Time spent_at, Moment now) {
  if (is_bucket()) {
    if (full_at_ > now.time) full_at_ -= time_to_earn(static_cast<double>(cost));
    return;
  }
  const bool is_calendar = window_.is_calendar();
  if (!is_calendar && spent_at + window_.period <= now.time) return;
  const auto slice = std::ranges::find_if(
      slices_, [&](const Slice& each) { return is_calendar ? each.time <= spent_at : each.time >= spent_at; });
  if (slice == slices_.end()) return;
  const std::int64_t taken = std::min(cost, slice->count);
  total_ -= taken;
  slice->count -= taken;
  if (slice->count == 0) slices_.erase(slice);
}

core::Duration WindowCounter::wait_for(std::int64_t cost, std::int64_t limit, Moment now) const {
  if (is_bucket()) {
    // What costs more than the burst passes on a full bucket, and leaves a debt.
    const auto spare = static_cast<double>(std::max<std::int64_t>(limit - cost, 0));
    return std::max(full_at_ - now.time - time_to_earn(spare), core::Duration());
  }
  std::int64_t excess = total_ + cost - limit;
  if (excess <= 0) return {};
  if (window_.is_calendar()) return period_end_ - now.wall;
  for (const Slice& slice : slices_) {
    excess -= slice.count;
    if (excess <= 0) return slice.time + window_.period - now.time;
  }
  return window_.period;
}

std::int64_t WindowCounter::used(Moment now) const {
  if (!is_bucket()) return total_;
  return (std::max(full_at_ - now.time, core::Duration()) + window_.period - core::Duration(1)) / window_.period;
}

void WindowCounter::restore(const State& state) {
  full_at_ = state.full_at;
  spent_at_ = state.spent_at;
  period_end_ = state.period_end;
  slices_ = state.slices;
  total_ = 0;
  for (const Slice& slice : slices_) total_ += slice.count;
}

}  // namespace eppgate::policy
