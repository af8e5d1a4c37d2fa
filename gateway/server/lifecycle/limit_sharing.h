#pragma once

#include <map>
#include <memory>
#include <string>

#include "gateway/server/lifecycle/news_barrier.h"
#include "gateway/session/shared_state.h"

namespace eppgate::server {

// Keeps counts, blocks, caps, link budgets, max_in_flight and password changes in step with the gateway's other
// processes. They form a chain by age, so each passes on what it hears from one side to the other.
class LimitSharing final : public core::Task {
 public:
  LimitSharing(core::Scheduler& scheduler, session::SharedState& shared)
      : Task(scheduler), shared_(shared), barrier_(scheduler, [this] { send_uses(); }) {}

  void update(std::shared_ptr<const upstream::Topology> topology);
  // A new process is first sent all that this one knows.
  void add_successor(ProcessLink& link);
  void add_predecessor(ProcessLink& link);
  void remove(ProcessLink& link);
  // Ignores a message that is not about limits.
  void take(ProcessLink& from, const Json& message);
  // As it does by itself every few milliseconds.
  void send_changes();

 private:
  using Use = upstream::LinkBudget::Use;
  // By "cap KEY", "links POOL CLID", "in_flight POOL", "waiting POOL" or "processes".
  using Uses = std::map<std::string, Use>;

  struct Side {
    Uses theirs;  // of all the processes on that side
    Uses told;
  };

  void run() override;
  void add_side(ProcessLink& link);
  void settle_link_claims();
  void send_to_all(const Json& message, const ProcessLink* except = nullptr);
  void forget_holds_elsewhere();
  void send_quotas_and_events();
  void send_uses();
  [[nodiscard]] Uses own_uses() const;
  [[nodiscard]] Uses uses_elsewhere(const ProcessLink* except = nullptr) const;
  void apply_uses();
  void share_turns();

  session::SharedState& shared_;
  std::shared_ptr<const upstream::Topology> topology_;
  std::map<ProcessLink*, Side> sides_;
  NewsBarrier barrier_;
  bool is_settling_claims_ = false;
  std::map<std::string, std::shared_ptr<upstream::Account>> accounts_in_use_elsewhere_;
  core::Time uses_due_at_;
  std::shared_ptr<upstream::RecentWrites::Outbox> writes_;  // while there are other processes
};

}  // namespace eppgate::server
