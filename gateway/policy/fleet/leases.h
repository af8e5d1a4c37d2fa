#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "gateway/policy/quota/quota.h"

namespace eppgate::policy {

// This gateway's part of a fleet-wide quota, which SharedCounts looks after.
struct Lease {
  struct Waiter {
    const core::Task* task;  // only compared: one that is woken early asks again
    core::Waker waker;
    std::int64_t cost;
  };

  std::mutex mutex;
  std::int64_t tokens = 0;
  std::int64_t wanted = 0;  // by those whom the last answer left waiting
  std::int64_t fleet_used = 0;
  core::WallTime valid_until;
  core::Time denied_until;  // it is worth asking again by then
  core::Time room_at;
  std::int64_t denied_amount = 0;  // less may still be had
  bool asking = false;
  std::vector<Waiter> waiting;
};

// A lease for each quota that has been counted in the fleet. Any thread may use it.
class Leases {
 public:
  // Adds it if it is new. It stays for as long as the quota does.
  Lease& of(const std::shared_ptr<Quota>& quota);
  // Returns the tokens that were still good.
  std::int64_t drop(const Quota& quota, core::WallTime now);
  // What the fleet had used when the store last answered, less the tokens that lie unused here.
  [[nodiscard]] std::int64_t used_in_fleet(const Quota& quota) const;

 private:
  struct Entry {
    std::weak_ptr<Quota> quota;
    std::unique_ptr<Lease> lease;
  };

  // Every command under a fleet's limit comes here, so workers must seldom meet at one lock.
  struct Shard {
    mutable std::mutex mutex;
    std::unordered_map<const Quota*, Entry> entries;
    std::size_t sweep_at = 0;  // the size at which those of forgotten quotas go
  };
  static constexpr std::size_t kShards = 31;

  [[nodiscard]] static std::size_t shard_of(const Quota& quota);
  [[nodiscard]] Lease* find(const Quota& quota) const;

  std::array<Shard, kShards> shards_;
};

}  // namespace eppgate::policy
