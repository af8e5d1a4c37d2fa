#pragma once

#include "gateway/upstream/links/link_pool.h"

namespace eppgate::upstream {

// One session's own link to a pool, replaced when it must be.
class DedicatedLinkPool final : public LinkPool {
 public:
  // `client` must last for as long as the link pool is in use.
  DedicatedLinkPool(PoolManager& pools, WorkerPool& pool, Identity identity, const core::Peer& client)
      : LinkPool(pools, pool, std::move(identity)), client_(&client) {}

  [[nodiscard]] bool is_dedicated() const override { return true; }

 private:
  Link* choose_link(const UpstreamRequest& request) override;
  void open_link_if_needed() override;
  [[nodiscard]] core::Time end_of(const Link& /*link*/) const override { return is_used() ? core::kNever : now(); }
  [[nodiscard]] bool waits_for_itself(const UpstreamRequest& /*request*/) const override {
    return !links().empty() && links()[0]->in_flight() > 0;
  }
  void on_session_lost() override;
  void on_unused() override;

  const core::Peer* client_;
  bool is_halted_ = false;  // its session is ending, so nothing more may leave
};

}  // namespace eppgate::upstream
