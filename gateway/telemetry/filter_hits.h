#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <string>

#include "config/address.h"
#include "gateway/core/scheduler.h"

namespace eppgate::telemetry {

// How many commands of each registrar each filter has hit. It is bounded, and any thread may use it.
class FilterHits {
 public:
  struct Key {
    std::string filter;
    std::string registrar;
    bool is_shadow = false;

    auto operator<=>(const Key&) const = default;
  };

  struct Hits {
    std::int64_t count = 0;
    core::WallTime last_at;
    config::Address last_address;
  };

  void add(const Key& key, const Hits& more);
  [[nodiscard]] std::map<Key, Hits> all() const;

 private:
  mutable std::mutex mutex_;
  std::map<Key, Hits> hits_;
};

}  // namespace eppgate::telemetry
