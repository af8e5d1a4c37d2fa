#include "gateway/policy/fleet/leases.h"

namespace eppgate::policy {

std::size_t Leases::shard_of(const Quota& quota) { return std::hash<const Quota*>()(&quota) % kShards; }

Lease& Leases::of(const std::shared_ptr<Quota>& quota) {
  constexpr std::size_t kLeastBetweenSweeps = 16;
  Shard& shard = shards_[shard_of(*quota)];
  const std::scoped_lock lock(shard.mutex);
  if (shard.entries.size() >= shard.sweep_at) {
    std::erase_if(shard.entries, [](const auto& each) { return each.second.quota.expired(); });
    shard.sweep_at = shard.entries.size() + shard.entries.size() / 4 + kLeastBetweenSweeps;
  }
  Entry& entry = shard.entries[quota.get()];
  if (entry.quota.expired()) entry = {quota, std::make_unique<Lease>()};
  return *entry.lease;
}

Lease* Leases::find(const Quota& quota) const {
  const Shard& shard = shards_[shard_of(quota)];
  const std::scoped_lock lock(shard.mutex);
  const auto found = shard.entries.find(&quota);
  return found == shard.entries.end() || found->second.quota.expired() ? nullptr : found->second.lease.get();
}

std::int64_t Leases::drop(const Quota& quota, core::WallTime now) {
  Lease* lease = find(quota);
  if (lease == nullptr) return 0;
  const std::scoped_lock lock(lease->mutex);
  const std::int64_t unused = now < lease->valid_until ? lease->tokens : 0;
  lease->tokens = lease->fleet_used = 0;
  lease->valid_until = {};
  lease->denied_until = {};
  return unused;
}

std::int64_t Leases::used_in_fleet(const Quota& quota) const {
  Lease* lease = find(quota);
  if (lease == nullptr) return 0;
  const std::scoped_lock lock(lease->mutex);
  return lease->fleet_used - lease->tokens;
}

}  // namespace eppgate::policy
