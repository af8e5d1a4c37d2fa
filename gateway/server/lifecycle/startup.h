#pragma once

#include "gateway/core/descriptor.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::server {

class Gateway;
class Predecessor;

// What a process waits for before it accepts connections, and whom it then tells.
class Startup {
 public:
  // `predecessor` may be null even with a line to one, since release 1.0.0 cannot be talked to.
  Startup(const Gateway& gateway, const Predecessor* predecessor, core::Descriptor line_to_predecessor)
      : gateway_(gateway), predecessor_(predecessor), line_to_predecessor_(std::move(line_to_predecessor)) {}

  void begin(core::Time now);
  // Logs what keeps it waiting for long, and what it does without.
  bool may_serve(core::Time now);
  void report_ready();

 private:
  [[nodiscard]] const upstream::Pool* awaited_pool(const upstream::Topology& topology) const;

  const Gateway& gateway_;
  const Predecessor* predecessor_;
  core::Descriptor line_to_predecessor_;
  core::Time redis_deadline_;
  core::Time name_awaited_pool_at_;
};

}  // namespace eppgate::server
