#include "gateway/telemetry/metrics.h"

#include <algorithm>
#include <limits>
#include <utility>

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

namespace eppgate::telemetry {
namespace {

prometheus::MetricType type_of(const Family& family) {
  if (family.type == Family::Type::histogram) return prometheus::MetricType::Histogram;
  return family.type == Family::Type::counter ? prometheus::MetricType::Counter : prometheus::MetricType::Gauge;
}

prometheus::ClientMetric metric_of(const Family& family, const Labels& labels,
                                   const std::vector<std::int64_t>& values) {
  prometheus::ClientMetric metric;
  for (std::size_t i = 0; i < labels.size(); ++i) metric.label.push_back({std::string(family.labels.at(i)), labels[i]});
  if (family.type != Family::Type::histogram) {
    metric.counter.value = metric.gauge.value = static_cast<double>(values[0]) * family.unit;
    return metric;
  }
  const auto& bounds = Histogram::kBoundsInMicroseconds;
  for (std::size_t i = 0; i <= bounds.size(); ++i) {
    metric.histogram.sample_count += static_cast<std::uint64_t>(values[i]);
    const double bound =
        i < bounds.size() ? static_cast<double>(bounds[i]) / 1e6 : std::numeric_limits<double>::infinity();
    metric.histogram.bucket.push_back({metric.histogram.sample_count, bound});
  }
  metric.histogram.sample_sum = static_cast<double>(values.back()) / 1e9;
  return metric;
}

template <class Series>
std::vector<const typename Series::value_type*> entries_of(const Series& series, Families families) {
  std::vector<const typename Series::value_type*> entries;
  if (families.empty()) {
    for (const auto& entry : series) entries.push_back(&entry);
  }
  for (const Family* family : families) {
    for (auto each = series.lower_bound({family, {}}); each != series.end() && each->first.first == family; ++each)
      entries.push_back(&*each);
  }
  return entries;
}

}  // namespace

std::int64_t sum_of(const Totals& totals, const Family& family, const Labels& labels) {
  std::int64_t sum = 0;
  if (!totals.contains(&family)) return sum;
  for (const auto& [own, values] : totals.at(&family)) sum += labels.empty() || own == labels ? values[0] : 0;
  return sum;
}

Value& Shard::value(const Family& family, Labels labels) {
  const std::scoped_lock lock(mutex_);
  return values_[{&family, std::move(labels)}];
}

Histogram& Shard::histogram(const Family& family, Labels labels) {
  const std::scoped_lock lock(mutex_);
  return histograms_[{&family, std::move(labels)}];
}

void Shard::add_to(Totals& totals, Families families) const {
  // Only pointers are copied under the lock, so that a scrape hardly ever holds up a worker.
  std::unique_lock lock(mutex_);
  const auto values = entries_of(values_, families);
  const auto histograms = entries_of(histograms_, families);
  lock.unlock();
  for (const auto* entry : values) {
    auto& sums = totals[entry->first.first][entry->first.second];
    sums.resize(1);
    sums[0] += entry->second.get();
  }
  for (const auto* entry : histograms) {
    const Histogram& histogram = entry->second;
    auto& sums = totals[entry->first.first][entry->first.second];
    sums.resize(histogram.buckets.size() + 1);
    for (std::size_t i = 0; i < histogram.buckets.size(); ++i) sums[i] += histogram.buckets[i].get();
    sums.back() += histogram.nanoseconds.get();
  }
}

std::string expose(const Totals& totals) {
  std::vector<prometheus::MetricFamily> families;
  for (const auto& [family, series] : totals) {
    families.push_back({std::string(family->name), std::string(family->help), type_of(*family), {}});
    for (const auto& [labels, values] : series) families.back().metric.push_back(metric_of(*family, labels, values));
  }
  std::ranges::sort(families, {}, &prometheus::MetricFamily::name);
  return prometheus::TextSerializer().Serialize(families);
}

}  // namespace eppgate::telemetry
