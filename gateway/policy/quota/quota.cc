#include "gateway/policy/quota/quota.h"

#include <algorithm>
#include <utility>

namespace eppgate::policy {

// A worker reads its clock once a turn. By that of one which was held up, what others spent since lies in the future.
Moment Quota::advance(const core::Scheduler& clock) {
  latest_ = std::max(latest_, clock.now());
  const Moment now{latest_, clock.wall() + (latest_ - clock.now())};
  for (WindowCounter& counter : counters_) counter.expire(now);
  return now;
}

Quota::Adoption Quota::adopt(const Allowance& allowance, const core::Scheduler& clock) {
  const std::scoped_lock lock(mutex_);
  if (allowance.revision < revision_) return Adoption::unchanged;  // its command came before the reload
  applied_ = allowance.window;
  if (std::exchange(revision_, allowance.revision) == allowance.revision || windows_ == allowance.shared_windows)
    return Adoption::unchanged;
  const bool is_new = windows_.empty();
  count_in(allowance.shared_windows, advance(clock));
  waiting_.wake_all();
  return is_new ? Adoption::first : Adoption::changed;
}

bool Quota::has_replaced(const Allowance& allowance) const {
  const std::scoped_lock lock(mutex_);
  return allowance.revision < revision_ && windows_ != allowance.shared_windows;
}

void Quota::count_in(const std::vector<Window>& windows, Moment now) {
  windows_ = windows;
  std::vector<Window> counted = windows;
  counted.erase(std::unique(counted.begin(), counted.end(), std::mem_fn(&Window::counts_like)), counted.end());
  const bool counts_alike = std::ranges::equal(counted, counters_, &Window::counts_like, {}, &WindowCounter::window);
  const std::vector<WindowCounter> former = std::exchange(counters_, {});
  for (std::size_t i = 0; i < counted.size(); ++i) {
    if (counts_alike) {
      counters_.emplace_back(former[i]).set_limit(counted[i].limit);
    } else {
      counters_.push_back(former.empty() ? WindowCounter(counted[i]) : WindowCounter(counted[i], former[0], now));
    }
    counters_.back().expire(now);
  }
  if (!counts_alike) ++count_number_;
}

// A command from before a reload may bring a window that is no longer counted.
const Window& Quota::counted(const Window& window) const {
  const bool is_counted = std::ranges::any_of(
      counters_, [&](const WindowCounter& counter) { return counter.window().counts_like(window); });
  return is_counted ? window : counters_.front().window();
}

core::Duration Quota::locked_wait(const Window& window, std::int64_t cost, Moment now) const {
  const Window& own = counted(window);
  return std::ranges::find_if(counters_,
                              [&](const WindowCounter& counter) { return counter.window().counts_like(own); })
      ->wait_for(cost, own.limit, now);
}

Quota::Stamp Quota::record(const Window& window, std::int64_t cost, Moment now) {
  const Window& own = counted(window);
  for (WindowCounter& counter : counters_)
    counter.window().counts_like(own) ? counter.add(cost, now) : counter.add_without_debt(cost, now);
  untold_.spent += cost;
  return {now, count_number_};
}

Quota::Debit Quota::spend(const Window& window, std::int64_t cost, const core::Scheduler& clock,
                          core::Duration max_wait) {
  const std::scoped_lock lock(mutex_);
  const Moment now = advance(clock);
  const core::Duration wait = locked_wait(window, cost, now);
  if (wait > (window.kind == Window::Kind::bucket ? max_wait : core::Duration())) return {false, wait};
  return {true, wait, record(window, cost, now)};
}

Quota::Stamp Quota::add(const Window& window, std::int64_t cost, const core::Scheduler& clock) {
  const std::scoped_lock lock(mutex_);
  return record(window, cost, advance(clock));
}

bool Quota::take_back(const Window& window, std::int64_t cost, const Stamp& stamp, const core::Scheduler& clock) {
  const std::scoped_lock lock(mutex_);
  if (stamp.count_number != count_number_) return false;
  const Moment now = advance(clock);
  for (WindowCounter& counter : counters_) {
    if (counter.window().kind != Window::Kind::bucket || counter.window().counts_like(window))
      counter.take_back(cost, stamp.moment.time, now);
  }
  untold_.spent -= cost;
  return true;
}

core::Duration Quota::wait_for(const Window& window, std::int64_t cost, const core::Scheduler& clock) {
  const std::scoped_lock lock(mutex_);
  return locked_wait(window, cost, advance(clock));
}

Quota::Room Quota::hold(const Allowance& allowance, std::int64_t most, bool must_fit, core::Task& task) {
  const Window& window = allowance.window;
  const std::scoped_lock lock(mutex_);
  const Moment now = advance(task.scheduler());
  if (must_fit) {
    if (is_blocked(now.wall)) return {Room::Kind::blocked, blocked_until() - now.wall};
    // Once a timed block is over, commands pass one at a time until one of them brings the next.
    const core::Duration wait = locked_wait(window, 1, now);
    if (wait > core::Duration() && !allowance.has_timed_block()) return {Room::Kind::full, wait};
    std::int64_t others = held_;
    for (const auto& [process, held] : held_by_other_processes_) others += held;
    if (others > 0 && (others >= window.limit || locked_wait(window, others + 1, now) > core::Duration())) {
      waiting_.add(task.waker());
      return {Room::Kind::contested};
    }
  }
  held_ += most;
  return {Room::Kind::held};
}

void Quota::release(std::int64_t most) {
  const std::scoped_lock lock(mutex_);
  held_ -= most;
  waiting_.wake_all();
}

void Quota::block(core::WallTime until, bool is_shadow) {
  const std::scoped_lock lock(mutex_);
  (is_shadow ? shadow_blocked_until_ : blocked_until_) = until;
  if (!is_shadow) untold_.has_block = true;
  waiting_.wake_all();
}

void Quota::clear() {
  const std::scoped_lock lock(mutex_);
  forget_count();
  untold_ = {.is_cleared = true};
}

void Quota::forget_count() {
  blocked_until_ = shadow_blocked_until_ = core::WallTime();
  for (WindowCounter& counter : counters_) counter = WindowCounter(counter.window());
  ++count_number_;
  waiting_.wake_all();
}

std::vector<Window> Quota::counted_windows() const {
  const std::scoped_lock lock(mutex_);
  std::vector<Window> windows;
  std::ranges::transform(counters_, std::back_inserter(windows), &WindowCounter::window);
  return windows;
}

std::optional<std::pair<Window, std::int64_t>> Quota::usage(const core::Scheduler& clock) const {
  const std::scoped_lock lock(mutex_);
  const auto counted = std::ranges::find_if(
      counters_, [this](const WindowCounter& each) { return each.window().counts_like(applied_); });
  if (counted == counters_.end()) return {};
  const Moment now{clock.now(), clock.wall()};
  WindowCounter counter = *counted;
  counter.expire(now);
  return std::pair(applied_, counter.used(now));
}

Quota::News Quota::take_news(bool is_whole) {
  const std::scoped_lock lock(mutex_);
  const Changes changes = std::exchange(untold_, {});
  News news{.windows = windows_, .held = held_, .is_whole = is_whole};
  if (is_whole || changes.has_block) news.blocked_until = blocked_until();
  if (is_whole) {
    std::ranges::transform(counters_, std::back_inserter(news.counters), &WindowCounter::state);
  } else {
    news.is_cleared = changes.is_cleared;
    news.spent = changes.spent;
  }
  return news;
}

void Quota::apply_news(const News& news, int process, const core::Scheduler& clock) {
  const std::scoped_lock lock(mutex_);
  if (news.is_cleared) forget_count();
  const bool is_new = windows_.empty() && !news.windows.empty();
  if (is_new) {
    count_in(news.windows, advance(clock));
    applied_ = news.windows[0];
  }
  const Moment now = advance(clock);
  for (std::size_t i = 0; i < counters_.size(); ++i) {
    WindowCounter& counter = counters_[i];
    if (is_new && i < news.counters.size()) counter.restore(news.counters[i]);
    if (news.spent > 0) counter.add(news.spent, now);
    if (news.spent < 0) counter.take_back(-news.spent, counter.spent_at(), now);
  }
  if (news.blocked_until && *news.blocked_until > core::WallTime()) blocked_until_ = *news.blocked_until;
  held_by_other_processes_.erase(process);
  if (news.held != 0) held_by_other_processes_[process] = news.held;
  waiting_.wake_all();
}

void Quota::forget_other_processes() {
  const std::scoped_lock lock(mutex_);
  if (!std::exchange(held_by_other_processes_, {}).empty()) waiting_.wake_all();
}

}  // namespace eppgate::policy
