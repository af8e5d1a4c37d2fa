#include "tests/limits/model.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace eppgate::test::model {
namespace {

using Kind = Window::Kind;

constexpr Seconds kDay = 86400;
constexpr Seconds kFebruary = 2 * kDay;
constexpr Seconds kRoundingError = 1e-6;
constexpr int kRefusalCode = 2308;
constexpr int kNobody = -1;

Seconds midnight_after(Seconds time) { return (std::floor(time / kDay) + 1) * kDay; }

const Window& window_of(const Limit& limit, const Registrar& registrar) {
  return registrar.is_gold && limit.gold_window ? *limit.gold_window : limit.window;
}

// The one that remembers longest comes first.
std::vector<Window> shared_windows(const Policy& policy, const Limit& limit, const Registrar& registrar) {
  std::vector<Window> windows{window_of(limit, registrar)};
  for (const Registrar& other : policy.registrars) {
    const bool shares = limit.per == Limit::Per::group && !other.group.empty() && other.group == registrar.group;
    if (shares && std::ranges::count(windows, window_of(limit, other)) == 0) windows.push_back(window_of(limit, other));
  }
  std::ranges::sort(windows, std::greater());
  return windows;
}

int price_of(const Limit& limit, const std::vector<std::string>& names) {
  int sum = 0;
  int dearest = 0;
  for (const std::string& name : names) {
    const int price = name.ends_with(".premium") ? limit.premium_cost : 1;
    sum += price;
    dearest = std::max(dearest, price);
  }
  return limit.counts_names || limit.per == Limit::Per::name ? sum : dearest;
}

}  // namespace

Seconds Count::expiry_of(Seconds time) const {
  if (window.kind == Kind::rolling) return time + window.period;
  if (window.kind == Kind::day) return midnight_after(time);
  return time < kFebruary ? kFebruary : kFebruary + 28 * kDay;
}

double Count::used(Seconds now) const {
  if (window.kind == Kind::bucket) return std::max(full_at_ - now, 0.0) / window.period;
  double sum = 0;
  for (const Spending& each : spendings_) sum += expiry_of(each.time) > now ? each.amount : 0;
  return sum;
}

Seconds Count::room_at(int cost, int limit, Seconds now) const {
  if (window.kind == Kind::bucket) {
    const Seconds room = full_at_ - std::max(limit - cost, 0) * window.period;
    return room > now + kRoundingError ? room : now;
  }
  if (used(now) + cost <= limit) return now;
  for (const Spending& each : spendings_) {
    const Seconds expiry = expiry_of(each.time);
    if (expiry > now && used(expiry) + cost <= limit) return expiry;
  }
  return expiry_of(now);
}

void Count::spend(double amount, int command, Seconds now) {
  spendings_.push_back({now, amount, command});
  full_at_ = std::max(full_at_, now) + amount * window.period;
  last_spent_at_ = now;
}

void Count::refund(int amount, int command, Seconds now) {
  if (full_at_ > now) full_at_ -= amount * window.period;
  std::erase_if(spendings_, [command](const Spending& each) { return each.command == command; });
}

// A bucket knows only its level and its last spending; a day or month its total and its first.
std::vector<Count::Spending> Count::remembered(Seconds now) const {
  if (used(now) == 0) return {};
  if (window.kind == Kind::bucket)
    return {{last_spent_at_, std::ceil(used(now) - kRoundingError / window.period), kNobody}};
  std::vector<Spending> alive = spendings_;
  std::erase_if(alive, [&](const Spending& each) { return expiry_of(each.time) <= now; });
  if (window.kind == Kind::rolling) return alive;
  return {{alive.front().time, used(now), kNobody}};
}

void Count::take_over(const Count& former, Seconds now) {
  if (window.kind == Kind::bucket && former.window.kind == Kind::bucket && former.used(now) > 0) {
    const Seconds since = window.period < former.window.period ? former.last_spent_at_ : now;
    spend(former.used(since), kNobody, since);
  } else {
    for (const Spending& each : former.remembered(now)) spend(each.amount, kNobody, each.time);
  }
  full_at_ = std::min(full_at_, now + window.limit * window.period);
  last_spent_at_ = former.last_spent_at_;
}

std::string Limits::begin(int number, const Command& command, const Policy& policy, Seconds now) {
  flights_[number] = {command, &policy};
  return retry(number, now);
}

std::string Limits::retry(int number, Seconds now) {
  for (;;) {
    if (auto fate = advance(number, now)) return *fate;
  }
}

std::optional<std::string> Limits::advance(int number, Seconds now) {
  Flight& flight = flights_.at(number);
  const std::vector<Limit>& limits = flight.policy->limits;
  const bool is_frozen = flight.command.verb == "create" && flight.command.names[0].ends_with(".frozen");
  if (is_frozen && flight.next_limit == flight.policy->limits_before_maintenance) {
    finish(number, {}, now);
    return kMaintenance;
  }
  if (flight.next_limit == limits.size()) return kSent;
  std::string fate = apply(number, limits[flight.next_limit], now);
  if (fate == kSent) {
    ++flight.next_limit;
    return {};
  }
  flight.has_waited = fate == kWaits;
  if (flight.has_waited) return fate;
  refund(number, nullptr, now);
  finish(number, kRefusalCode, now);
  return fate;
}

std::string Limits::apply(int number, const Limit& limit, Seconds now) {
  Flight& flight = flights_.at(number);
  const bool matches = std::ranges::count(limit.verbs, flight.command.verb) > 0;
  if (!matches && !limit.blocks_all_verbs) return kSent;
  const std::vector<Item> items = items_of(flight, limit, now);
  const bool is_new = !std::exchange(flight.has_waited, false);
  const bool can_block = is_new && !limit.is_shadow && (limit.block != Limit::Block::none || !limit.codes.empty());
  for (const Item& item : items) {
    if (can_block && now < account_of(item).blocked_until) return limit.name;
  }
  if (!matches) return kSent;
  return limit.codes.empty() ? charge(number, limit, items, now) : hold(flight, limit, items, now);
}

std::vector<Limits::Item> Limits::items_of(const Flight& flight, const Limit& limit, Seconds now) {
  const Registrar& registrar = flight.command.registrar;
  std::vector<Item> items;
  if (limit.per == Limit::Per::name) {
    for (const std::string& name : flight.command.names) items.push_back({&limit, registrar.id + ' ' + name, {name}});
  } else {
    const bool is_of_group = limit.per == Limit::Per::group && !registrar.group.empty();
    items.push_back({&limit, is_of_group ? registrar.group : registrar.id, flight.command.names});
  }
  for (Item& item : items) {
    item.cost = price_of(limit, item.names);
    adopt(flight, item, now);
    item.conversions = account_of(item).conversions;
  }
  return items;
}

void Limits::adopt(const Flight& flight, const Item& item, Seconds now) {
  Account& account = account_of(item);
  const std::vector<Window> windows = shared_windows(*flight.policy, *item.limit, flight.command.registrar);
  if (std::exchange(account.windows, windows) == windows) return;
  std::vector<Count> counts;
  for (const Window& window : windows) {
    if (counts.empty() || !counts.back().window.counts_like(window)) counts.emplace_back(window);
  }
  if (std::ranges::equal(counts, account.counts, &Window::counts_like, &Count::window, &Count::window)) {
    for (std::size_t i = 0; i < counts.size(); ++i) account.counts[i].window = counts[i].window;
  } else {
    for (Count& count : counts) {
      if (!account.counts.empty()) count.take_over(account.counts[0], now);
    }
    account.counts = counts;
    ++account.conversions;
  }
  if (now < account.blocked_until && !item.limit->has_timed_block() && !item.limit->is_shadow)
    account.blocked_until = windows.size() == 1 ? room_at(flight, item, 1, now) : now;
}

std::string Limits::charge(int number, const Limit& limit, const std::vector<Item>& items, Seconds now) {
  Flight& flight = flights_.at(number);
  const Window& window = window_of(limit, flight.command.registrar);
  for (const Item& item : items) {
    const Seconds room = room_at(flight, item, item.cost, now);
    if (room == now) {
      spend(number, item, now);
      flight.charges.push_back(item);
      continue;
    }
    const bool could_ever_fit = window.kind == Kind::bucket || item.cost <= window.limit;
    if (limit.block != Limit::Block::none && could_ever_fit) block(flight, item, room, now);
    if (!limit.is_shadow) return limit.name;
    refund(number, &limit, now);
    break;
  }
  return kSent;
}

std::string Limits::hold(Flight& flight, const Limit& limit, std::vector<Item> items, Seconds now) {
  std::ranges::sort(items, {}, &Item::key);
  for (std::size_t i = flight.holds.size() - flight.passed_holds; i < items.size(); ++i) {
    Account& account = account_of(items[i]);
    if (!limit.is_shadow) {
      if (now < account.blocked_until) return limit.name;
      if (const Seconds room = room_at(flight, items[i], 1, now); room > now && !limit.has_timed_block()) {
        block(flight, items[i], room, now);
        return limit.name;
      }
      const bool may_be_used_up = account.held >= window_of(limit, flight.command.registrar).limit ||
                                  room_at(flight, items[i], account.held + 1, now) > now;
      if (account.held > 0 && may_be_used_up) return kWaits;
      account.held += items[i].cost;
    }
    flight.holds.push_back(items[i]);
  }
  flight.passed_holds = flight.holds.size();
  return kSent;
}

void Limits::finish(int number, std::optional<int> code, Seconds now) {
  if (!code) refund(number, nullptr, now);
  const Flight& flight = flights_.at(number);
  for (std::size_t i = 0; i < flight.holds.size(); ++i) {
    const Item& item = flight.holds[i];
    if (!item.limit->is_shadow) account_of(item).held -= item.cost;
    if (!code || i >= flight.passed_holds || std::ranges::count(item.limit->codes, *code) == 0) continue;
    spend(number, item, now);
    if (const Seconds room = room_at(flight, item, 1, now); room > now) block(flight, item, room, now);
  }
  flights_.erase(number);
}

// Another member's spending may empty a bucket, but leaves it no debt.
void Limits::spend(int number, const Item& item, Seconds now) {
  std::vector<Count>& counts = account_of(item).counts;
  Window own = window_of(*item.limit, flights_.at(number).command.registrar);
  const auto is_own = [&](const Count& count) { return count.window.counts_like(own); };
  if (std::ranges::none_of(counts, is_own)) own = counts[0].window;  // a reload has replaced it
  for (Count& count : counts) {
    const bool is_others_bucket = count.window.kind == Kind::bucket && !is_own(count);
    const double left = std::max(count.window.limit - count.used(now), 0.0);
    count.spend(is_others_bucket ? std::min<double>(item.cost, left) : item.cost, number, now);
  }
}

void Limits::refund(int number, const Limit* only, Seconds now) {
  Flight& flight = flights_.at(number);
  const auto is_meant = [only](const Item& item) { return only == nullptr || item.limit == only; };
  for (const Item& item : flight.charges) {
    if (!is_meant(item) || item.conversions != account_of(item).conversions) continue;
    for (Count& count : account_of(item).counts) {
      if (count.window.kind != Kind::bucket ||
          count.window.counts_like(window_of(*item.limit, flight.command.registrar)))
        count.refund(item.cost, number, now);
    }
  }
  std::erase_if(flight.charges, is_meant);
}

void Limits::block(const Flight& flight, const Item& item, Seconds until_room, Seconds now) {
  const Limit& limit = *item.limit;
  Account& account = account_of(item);
  const bool is_outdated = account.windows != shared_windows(*flight.policy, limit, flight.command.registrar);
  if (limit.is_shadow || is_outdated || now < account.blocked_until) return;
  if (limit.block == Limit::Block::for_45_minutes) account.blocked_until = now + 45 * 60;
  if (limit.block == Limit::Block::until_midnight) account.blocked_until = midnight_after(now);
  if (!limit.has_timed_block() && account.windows.size() == 1) account.blocked_until = until_room;
}

Seconds Limits::room_at(const Flight& flight, const Item& item, int cost, Seconds now) {
  const Window& own = window_of(*item.limit, flight.command.registrar);
  for (const Count& count : account_of(item).counts) {
    if (count.window.counts_like(own)) return count.room_at(cost, own.limit, now);
  }
  return now;  // a reload has replaced it
}

void Limits::reset(const std::string& subject) {
  std::erase_if(accounts_, [&](const auto& entry) {
    const std::string& key = entry.first.second;
    return key.substr(0, key.find(' ')) == subject;
  });
}

}  // namespace eppgate::test::model
