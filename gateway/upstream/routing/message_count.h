#pragma once

#include <list>
#include <string>

#include "gateway/upstream/links/link_pool_set.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// After an ack at one pool, asks the others how many messages wait there. The ack's reply waits only briefly for that,
// and never fails for it.
class MessageCount {
 public:
  MessageCount(const Topology& topology, const Pool& acked_at, LinkPoolSet& link_pools, core::Task& owner);

  [[nodiscard]] bool is_done() const;
  [[nodiscard]] core::Time deadline() const { return deadline_; }
  // Of the pools that have answered.
  [[nodiscard]] std::uint64_t total() const;

 private:
  struct Poll {
    std::string transaction;
    std::string frame;
    LinkPoolHandle link_pool;
    UpstreamRequest request;
  };

  const core::Task& owner_;
  const core::Time deadline_;
  std::list<Poll> polls_;
};

}  // namespace eppgate::upstream
