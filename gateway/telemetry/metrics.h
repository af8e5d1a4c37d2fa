#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::telemetry {

struct Family {
  enum class Type : std::uint8_t { counter, gauge, histogram };

  Type type;
  std::string_view name;
  std::array<std::string_view, 4> labels;
  std::string_view help;
  double unit = 1;  // what one stands for, where values are held in whole smaller units
};

// One thread writes and any may read, so there is no locked instruction.
class Value {
 public:
  void add(std::int64_t amount = 1) { set(get() + amount); }
  void set(std::int64_t value) { value_.store(value, std::memory_order_relaxed); }
  [[nodiscard]] std::int64_t get() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::int64_t> value_{0};
};

class Histogram {
 public:
  // ICANN's limits are 2 s for queries and 4 s for the rest; five times those counts as unanswered.
  static constexpr auto kBoundsInMicroseconds =
      std::to_array<std::int64_t>({100, 250, 500, 1'000, 2'500, 5'000, 10'000, 25'000, 50'000, 100'000, 250'000,
                                   500'000, 1'000'000, 2'000'000, 4'000'000, 10'000'000, 20'000'000});

  void observe(std::chrono::nanoseconds time) {
    std::size_t bucket = 0;
    while (bucket < kBoundsInMicroseconds.size() && time.count() > kBoundsInMicroseconds[bucket] * 1000) ++bucket;
    buckets[bucket].add();
    nanoseconds.add(time.count());
  }

  std::array<Value, kBoundsInMicroseconds.size() + 1> buckets;
  Value nanoseconds;
};

using Labels = std::vector<std::string>;

// Series added up over threads: for a histogram its buckets and then its sum, otherwise one value.
using Totals = std::map<const Family*, std::map<Labels, std::vector<std::int64_t>>>;

// Some families, or if it is empty all.
using Families = std::span<const Family* const>;

// Of a counter or a gauge: all its series, or the one with `labels`.
std::int64_t sum_of(const Totals& totals, const Family& family, const Labels& labels = {});

// The series of one thread. Finding one takes a lock, so the plain path keeps the reference, which stays valid.
class Shard {
 public:
  Value& value(const Family& family, Labels labels = {});
  Histogram& histogram(const Family& family, Labels labels = {});
  void add_to(Totals& totals, Families families = {}) const;

 private:
  using Key = std::pair<const Family*, Labels>;

  mutable std::mutex mutex_;
  std::map<Key, Value> values_;
  std::map<Key, Histogram> histograms_;
};

// In Prometheus's text format.
std::string expose(const Totals& totals);

}  // namespace eppgate::telemetry
