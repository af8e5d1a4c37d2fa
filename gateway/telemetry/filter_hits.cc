#include "gateway/telemetry/filter_hits.h"

#include <algorithm>

namespace eppgate::telemetry {

void FilterHits::add(const Key& key, const Hits& more) {
  constexpr std::size_t kMostKeys = 10'000;
  const std::scoped_lock lock(mutex_);
  if (hits_.size() == kMostKeys && !hits_.contains(key))
    hits_.erase(std::ranges::min_element(hits_, {}, [](const auto& entry) { return entry.second.last_at; }));
  Hits& hits = hits_[key];
  hits.count += more.count;
  if (more.last_at < hits.last_at) return;
  hits.last_at = more.last_at;
  hits.last_address = more.last_address;
}

std::map<FilterHits::Key, FilterHits::Hits> FilterHits::all() const {
  const std::scoped_lock lock(mutex_);
  return hits_;
}

}  // namespace eppgate::telemetry
