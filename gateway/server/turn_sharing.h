#pragma once

#include <memory>

#include "gateway/policy/fleet/fleet.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::server {

// Tells the other gateways of a fleet how much of each pool every registrar has held of late, and hears the same of
// them.
class TurnSharing final : public core::Task {
 public:
  explicit TurnSharing(policy::Fleet& fleet) : Task(fleet.scheduler()), fleet_(fleet) {}

  void update(std::shared_ptr<const upstream::Topology> topology);

 private:
  void run() override;
  void take_reports(const std::vector<std::string>& reports);

  policy::Fleet& fleet_;
  std::shared_ptr<const upstream::Topology> topology_;
  bool is_asking_ = false;
};

}  // namespace eppgate::server
