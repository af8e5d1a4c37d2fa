#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace eppgate::telemetry {

// Percentiles of any number of durations in bounded memory. A result is at most 1.6% above the true one, never below.
class Percentiles {
 public:
  void add(std::uint64_t microseconds) {
    const std::size_t bucket = bucket_of(microseconds);
    if (bucket >= counts_.size()) counts_.resize(bucket + 1);
    ++counts_[bucket];
    ++count_;
    max_ = std::max(max_, microseconds);
  }

  [[nodiscard]] std::uint64_t count() const { return count_; }

  // `percent` is from 1 to 100.
  [[nodiscard]] double milliseconds_at(std::uint64_t percent) const {
    const std::uint64_t rank = (count_ * percent + 99) / 100;
    std::uint64_t seen = 0;
    for (std::size_t bucket = 0; bucket < counts_.size(); ++bucket) {
      seen += counts_[bucket];
      if (seen >= rank) return static_cast<double>(std::min(greatest_in(bucket), max_)) / 1000;
    }
    return 0;
  }

 private:
  static constexpr std::size_t kSteps = 64;  // between a power of two and the next

  static std::size_t bucket_of(std::uint64_t value) {
    const auto shift = static_cast<std::size_t>(std::bit_width(value / (2 * kSteps)));
    return shift * kSteps + (value >> shift);
  }

  static std::uint64_t greatest_in(std::size_t bucket) {
    const std::size_t shift = std::max<std::size_t>(bucket / kSteps, 1) - 1;
    return ((bucket - shift * kSteps + 1) << shift) - 1;
  }

  std::vector<std::uint64_t> counts_;
  std::uint64_t count_ = 0;
  std::uint64_t max_ = 0;
};

}  // namespace eppgate::telemetry
