#pragma once

#include "gateway/upstream/links/link_pool.h"

namespace eppgate::upstream {

// A few links to a pool, which all of a worker's sessions with one identity borrow, command by command.
class SharedLinkPool final : public LinkPool {
 public:
  SharedLinkPool(PoolManager& pools, WorkerPool& pool, Identity identity);
  ~SharedLinkPool() override;

  // Keeps the link if there is a place for it.
  void adopt(LoginMachine& login) override;
  void mark_outdated() override;
  void mark_current() { is_outdated_ = false; }
  [[nodiscard]] bool is_dedicated() const override { return false; }
  // Whether a backend has accepted these login terms, and not only these credentials.
  [[nodiscard]] bool is_proven() const { return is_proven_; }

 private:
  Link* choose_link(const UpstreamRequest& request) override;
  void open_link_if_needed() override;
  [[nodiscard]] core::Time end_of(const Link& link) const override;
  [[nodiscard]] bool waits_for_itself(const UpstreamRequest& request) const override;
  void on_relogin_ended(Relogin& relogin) override;

  [[nodiscard]] Link* least_busy_link_to(const WorkerBackend& backend) const;
  [[nodiscard]] Link* any_link_for(const UpstreamRequest& request, const WorkerBackend* backend = nullptr) const;
  [[nodiscard]] bool has_all_links_to(const WorkerBackend& backend) const;
  LinkBudget& worker_budget();
  void keep_for_a_while(std::unique_ptr<Link> link, LinkPermits permits);

  bool is_proven_ = false;
  bool is_outdated_ = false;
  bool wants_link_ = false;  // a request found its backend's links busy, or none there
  core::Time next_growth_;
  Backoff growth_backoff_{std::chrono::seconds(1), std::chrono::seconds(30)};
};

}  // namespace eppgate::upstream
