#pragma once

#include "gateway/policy/fleet/fleet.h"
#include "gateway/upstream/accounts/recent_writes.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::server {

// Tells the other gateways of a fleet which registrars and objects have just had transforms, and hears the same of
// them.
class WriteSharing final : public core::Task {
 public:
  WriteSharing(policy::Fleet& fleet, upstream::RecentWrites& writes)
      : Task(fleet.scheduler()), fleet_(fleet), writes_(writes), outbox_(writes.open_outbox()) {}

  void update(const upstream::Topology& topology);

 private:
  void run() override;
  void take_batches(const std::vector<std::string>& batches);

  policy::Fleet& fleet_;
  upstream::RecentWrites& writes_;
  const std::shared_ptr<upstream::RecentWrites::Outbox> outbox_;
  core::Duration lifetime_{};  // zero while no pool has a replica that needs this
  bool is_asking_ = false;
};

}  // namespace eppgate::server
