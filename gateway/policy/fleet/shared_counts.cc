#include "gateway/policy/fleet/shared_counts.h"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "gateway/policy/fleet/scripts.h"

namespace eppgate::policy {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kLongestDenial = 100ms;  // a refund, a reset or a reload may make room at any time

std::string microseconds_in(core::Duration duration) {
  return fmt::format("{:.3f}", static_cast<double>(duration.count()) / 1e3);
}

std::string kind_name(const Window& window) {
  if (window.is_calendar()) return "calendar";
  return window.kind == Window::Kind::bucket ? "bucket" : "rolling";
}

// Equal for windows that count alike.
std::string shape_of(const Window& window) {
  if (!window.is_calendar()) return kind_name(window) + '-' + std::to_string(window.period.count());
  return std::string(window.kind == Window::Kind::day ? "day" : "month") + (window.local_time ? "-local" : "");
}

// The most that a gateway leases at a time.
std::int64_t batch_of(const Window& window) {
  constexpr std::int64_t kShareOfBurst = 10;
  constexpr std::int64_t kShareOfLimit = 100;
  if (window.kind != Window::Kind::bucket) return window.limit / kShareOfLimit;
  return std::min<std::int64_t>(window.limit / kShareOfBurst, std::max<std::int64_t>(100ms / window.period, 2));
}

std::string block_end_of(const Allowance& allowance, core::WallTime now) {
  if (allowance.is_shadow || !allowance.keeps_blocks()) return {};
  return scripts::milliseconds_in(allowance.block_end(now).value_or(core::WallTime()).time_since_epoch());
}

}  // namespace

void SharedCounts::set_gateway_name(std::string name) {
  const std::scoped_lock lock(mutex_);
  gateway_name_ = std::move(name);
}

std::string SharedCounts::name_a_hold() {
  const std::scoped_lock lock(mutex_);
  return gateway_name_ + '/' + std::to_string(++holds_);
}

std::string SharedCounts::count_key(const std::string& limit, const std::string& key, const Window& window,
                                    core::WallTime now, bool is_second_of_kind) const {
  std::string period = is_second_of_kind ? shape_of(window) : kind_name(window);
  if (window.is_calendar()) period += '-' + std::to_string(std::chrono::system_clock::to_time_t(window.end(now)));
  return fmt::format("{}count:{}:{}:{}", prefix_, limit, period, key);
}

std::vector<std::string> SharedCounts::keys_of(const std::string& limit, const std::string& key,
                                               core::WallTime now) const {
  using Kind = Window::Kind;
  std::vector<std::string> keys{fmt::format("{}windows:{}:{}", prefix_, limit, key)};
  for (const Kind kind : {Kind::bucket, Kind::rolling, Kind::day, Kind::month}) {
    for (const bool local_time : {false, true})
      keys.push_back(count_key(limit, key, {kind, 1, {}, local_time}, now, false));
  }
  return keys;
}

void SharedCounts::count(const std::shared_ptr<Quota>& quota, const Window& own, const Request& request,
                         core::WallTime now, std::function<void(const Outcome&)> done) {
  const std::string& limit = quota->limit;
  const std::vector<Window> windows = quota->counted_windows();
  const auto found = std::ranges::find_if(windows, [&](const Window& each) { return each.counts_like(own); });
  const bool is_counted = found != windows.end();
  std::vector<std::string> keys{fmt::format("{}windows:{}:{}", prefix_, limit, quota->key),
                                fmt::format("{}held:{}:{}", prefix_, limit, quota->key), prefix_ + "blocks",
                                prefix_ + "blocks-version"};
  std::vector<std::string> arguments{
      std::string(request.operation),
      std::to_string(request.least),
      std::to_string(request.most),
      request.operation == "take" ? microseconds_in(now.time_since_epoch() + deadline_.load()) : request.detail,
      request.block_end,
      limit + kKeySeparator + quota->key,
      prefix_ + "gateway:",
      std::to_string(is_counted ? found - windows.begin() + 1 : 1),
      std::to_string(is_counted ? own.limit : windows[0].limit)};
  for (std::size_t i = 0; i < windows.size(); ++i) {
    const Window& window = windows[i];
    keys.push_back(count_key(limit, quota->key, window, now, i > 0 && kind_name(windows[i - 1]) == kind_name(window)));
    const bool is_calendar = window.is_calendar();
    arguments.insert(arguments.end(), {shape_of(window), kind_name(window), std::to_string(window.limit),
                                       microseconds_in(is_calendar ? window.end(now) - now : window.period),
                                       microseconds_in(is_calendar ? now - window.start(now) : 0s)});
  }
  // The callback holds the quota, and so keeps its lease for `done` too.
  store_.call(scripts::command(scripts::kCount, std::move(keys), std::move(arguments)),
              [quota, &lease = leases_.of(quota), done = std::move(done)](const core::Store::Reply& reply) {
                if (!reply || reply->size() != 4) return done({});
                {
                  const std::scoped_lock lock(lease.mutex);
                  lease.fleet_used = scripts::number_in((*reply)[3]);
                }
                done({static_cast<Answer::Kind>(scripts::number_in((*reply)[0])), scripts::number_in((*reply)[1]),
                      std::chrono::microseconds(scripts::number_in((*reply)[2]))});
              });
}

SharedCounts::Pending SharedCounts::ask(const std::shared_ptr<Quota>& quota, const Allowance& allowance,
                                        const Request& request, core::Task& task) {
  const auto answer = std::make_shared<Answer>();
  const core::WallTime now = task.scheduler().wall();
  const bool notes_block = request.operation != "take" && allowance.keeps_blocks();
  const auto shadow_end = allowance.is_shadow ? allowance.block_end(now) : std::nullopt;
  count(quota, allowance.window, request, now,
        [=, is_shadow = allowance.is_shadow, waker = task.waker()](const Outcome& outcome) {
          if (notes_block && outcome.kind == Answer::Kind::refused && now >= quota->blocked_until(is_shadow))
            quota->block(shadow_end.value_or(now + outcome.wait), is_shadow);
          answer->kind = outcome.kind;
          answer->wait = outcome.wait;
          answer->is_done = true;
          waker.wake();
        });
  return answer;
}

void SharedCounts::adopt(const std::shared_ptr<Quota>& quota, const Allowance& allowance, std::int64_t unused,
                         bool renews_block, core::WallTime now) {
  const bool renews = renews_block && allowance.keeps_blocks();
  const core::WallTime block_end = quota->blocked_until();
  count(quota, allowance.window, {renews ? "renew" : "convert", unused}, now, [=](const Outcome& outcome) {
    const bool is_same_block = quota->blocked_until() == block_end;
    if (renews && is_same_block && outcome.kind != Answer::Kind::lost) quota->block(now + outcome.wait, false);
  });
}

SharedCounts::Pending SharedCounts::hold(const std::shared_ptr<Quota>& quota, const Allowance& allowance,
                                         const std::string& name, std::int64_t most, bool must_fit, core::Task& task) {
  return ask(quota, allowance, {"hold", must_fit ? 1 : 0, most, name, block_end_of(allowance, task.scheduler().wall())},
             task);
}

SharedCounts::Pending SharedCounts::settle(const std::shared_ptr<Quota>& quota, const Allowance& allowance,
                                           const std::string& name, std::int64_t cost, core::Task& task) {
  return ask(quota, allowance, {"settle", cost, cost, name, block_end_of(allowance, task.scheduler().wall())}, task);
}

Spending SharedCounts::spend(const std::shared_ptr<Quota>& quota, const Allowance& allowance, std::int64_t cost,
                             Pending& question, core::Task& task) {
  // Where members are allowed different amounts, one's tokens would not be good for another.
  // Nor may tokens that lie unused elsewhere bring a quota's penalty.
  const bool has_penalty = allowance.has_timed_block() && allowance.window.kind != Window::Kind::bucket;
  if (allowance.shared_windows.size() == 1 && !has_penalty && batch_of(allowance.window) > 0)
    return spend_lease(quota, allowance.window, cost, task);
  if (!question) question = ask(quota, allowance, {"take", cost, cost}, task);
  if (!question->is_done) return {Spending::Kind::pending};
  const Pending answer = std::exchange(question, {});
  if (answer->kind == Answer::Kind::lost) return spend(quota, allowance, cost, question, task);
  return {answer->kind == Answer::Kind::granted ? Spending::Kind::granted : Spending::Kind::denied, answer->wait};
}

Spending SharedCounts::spend_lease(const std::shared_ptr<Quota>& quota, const Window& window, std::int64_t cost,
                                   core::Task& task) {
  const core::Scheduler& clock = task.scheduler();
  Lease& lease = leases_.of(quota);
  const std::scoped_lock lock(lease.mutex);
  if (clock.wall() >= lease.valid_until) lease.tokens = 0;
  const bool denied = clock.now() < lease.denied_until;
  if (lease.tokens >= cost) {
    lease.tokens -= cost;
    if (!lease.asking && !denied && lease.tokens < batch_of(window) / 2) ask_for_tokens(quota, lease, window, 1, clock);
    return {};
  }
  if (denied && cost - lease.tokens >= lease.denied_amount)
    return {Spending::Kind::denied, lease.room_at - clock.now()};
  std::erase_if(lease.waiting, [&](const auto& waiter) { return waiter.task == &task; });
  lease.waiting.push_back({&task, task.waker(), cost});
  if (!lease.asking) ask_for_tokens(quota, lease, window, cost - lease.tokens, clock);
  return {Spending::Kind::pending};
}

// The caller holds the lease's lock.
void SharedCounts::ask_for_tokens(const std::shared_ptr<Quota>& quota, Lease& lease, const Window& window,
                                  std::int64_t least, const core::Scheduler& clock) {
  lease.asking = true;
  const std::int64_t most = std::max({least, std::exchange(lease.wanted, 0), batch_of(window)});
  core::WallTime valid_until =
      window.kind == Window::Kind::bucket ? core::WallTime::max() : clock.wall() + window.period;
  if (window.is_calendar()) valid_until = window.end(clock.wall());
  count(quota, window, {"take", least, most}, clock.wall(), [this, &lease, least, valid_until](const Outcome& outcome) {
    const std::scoped_lock lock(lease.mutex);
    lease.asking = false;
    std::int64_t wanted = 0;
    for (const auto& waiter : std::exchange(lease.waiting, {})) {
      wanted += waiter.cost;
      waiter.waker.wake();
    }
    if (outcome.kind == Answer::Kind::lost) return;
    lease.tokens += outcome.granted;
    lease.wanted = outcome.granted == 0 ? 0 : wanted - lease.tokens;
    lease.valid_until = valid_until;
    lease.room_at = clock_.now() + outcome.wait;
    lease.denied_until = clock_.now() + std::min(outcome.wait, kLongestDenial);
    lease.denied_amount = outcome.granted == 0 ? least : INT64_MAX;
  });
}

void SharedCounts::refund(const std::shared_ptr<Quota>& quota, const Window& window, std::int64_t cost, Moment spent_at,
                          const core::Scheduler& clock) {
  {
    Lease& lease = leases_.of(quota);
    const std::scoped_lock lock(lease.mutex);
    const bool is_in_time =
        clock.wall() < lease.valid_until && (!window.is_calendar() || clock.wall() < window.end(spent_at.wall));
    if (is_in_time && lease.tokens + cost <= batch_of(window) * 3 / 2) {
      lease.tokens += cost;
      return;
    }
    lease.denied_until = {};
  }
  const core::Duration age = std::max(clock.now() - spent_at.time, core::Duration());
  count(quota, window, {"refund", cost, cost, microseconds_in(age)}, clock.wall(), [](const Outcome&) {});
}

}  // namespace eppgate::policy
