#pragma once

// The simulation's time and chance.

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <map>

namespace eppgate::simulation {

using namespace std::chrono_literals;
using Duration = std::chrono::nanoseconds;
using Time = std::chrono::steady_clock::time_point;

inline constexpr Time kStart{1000h};
inline constexpr Time kNever{1'000'000h};  // far from the end of the type, so that sums with it do not overflow

struct Period {
  Time from = kNever;
  Time until = kNever;

  [[nodiscard]] bool overlaps(Period other) const {
    return from != kNever && from <= other.until && other.from <= until;
  }
  [[nodiscard]] bool covers(Period other) const { return from < other.from && other.until < until; }
};

// SplitMix64. The standard library's distributions differ between its versions, and a seed must not.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::uint64_t next() {
    std::uint64_t value = state_ += 0x9E3779B97F4A7C15U;
    value = (value ^ (value >> 30)) * 0xBF58476D1CE4E5B9U;
    value = (value ^ (value >> 27)) * 0x94D049BB133111EBU;
    return value ^ (value >> 31);
  }
  std::size_t below(std::size_t bound) { return next() % bound; }
  bool one_in(std::size_t odds) { return below(odds) == 0; }
  // In whole milliseconds, so that things often happen at once.
  Duration between(Duration least, Duration most) {
    return least + 1ms * static_cast<int>(below(static_cast<std::size_t>((most - least) / 1ms) + 1));
  }
  template <class Item>
  Item one_of(std::initializer_list<Item> items) {
    return items.begin()[below(items.size())];
  }

 private:
  std::uint64_t state_;
};

// What happens outside the gateway, in the order of time and then of scheduling.
class Timeline {
 public:
  [[nodiscard]] Time now() const { return now_; }
  [[nodiscard]] Time next() const { return actions_.empty() ? kNever : actions_.begin()->first; }

  void at(Time when, std::function<void()> action) { actions_.emplace(std::max(when, now_), std::move(action)); }
  void after(Duration time, std::function<void()> action) { at(now_ + time, std::move(action)); }

  // `when` must not lie beyond next().
  void advance_to(Time when) {
    now_ = when;
    while (next() <= now_) actions_.extract(actions_.begin()).mapped()();
  }

 private:
  Time now_ = kStart;
  std::multimap<Time, std::function<void()>> actions_;
};

}  // namespace eppgate::simulation
