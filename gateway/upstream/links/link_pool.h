#pragma once

#include <list>
#include <memory>
#include <vector>

#include "gateway/upstream/checks/check_batcher.h"
#include "gateway/upstream/links/link.h"
#include "gateway/upstream/links/link_group.h"
#include "gateway/upstream/links/link_pool_handle.h"
#include "gateway/upstream/links/request_queue.h"
#include "gateway/upstream/links/use_error_judge.h"
#include "gateway/upstream/login/relogin.h"
#include "gateway/upstream/request/retry_policy.h"

namespace eppgate::upstream {

// A queue of requests for one pool, and the links that serve it, all logged in as one identity. A derived class says
// which link takes a request, when another is opened, and how long one lives.
class LinkPool : public core::Task, private LinkOwner {
 public:
  // Takes the link that checked a client's login.
  virtual void adopt(LoginMachine& login) { keep(login.take_link(), {login.take_permits().at_registry}); }
  // Its credentials have been replaced, so its links leave as soon as nobody uses it.
  virtual void mark_outdated() {}
  // Whether it serves one session, over one link at a time.
  [[nodiscard]] virtual bool is_dedicated() const = 0;

  void submit(UpstreamRequest& request);
  // The place must be one of this link pool's.
  void resubmit(UpstreamRequest& request, QueuePlace place);
  // Its client has closed its side. The request is then dropped rather than held for the sake of others.
  void note_half_close(UpstreamRequest& request);
  // Fails the request unless it is in flight. If it is, it will not be repeated.
  void cancel(UpstreamRequest& request);

  void set_weight(std::size_t weight) { identity_.weight = weight; }
  [[nodiscard]] const Identity& identity() const { return identity_; }
  [[nodiscard]] WorkerPool& pool() const { return pool_; }
  [[nodiscard]] const std::vector<std::unique_ptr<Link>>& links() const { return links_; }

  std::list<std::unique_ptr<LinkPool>>::iterator position;  // in its manager

 protected:
  LinkPool(PoolManager& pools, WorkerPool& pool, Identity identity);

  // For the first in the queue. Null if it must wait.
  virtual Link* choose_link(const UpstreamRequest& request) = 0;
  // After a turn in which requests were waiting, while no login is under way.
  virtual void open_link_if_needed() = 0;
  // When a link that could go on serving should log out.
  [[nodiscard]] virtual core::Time end_of(const Link& link) const = 0;
  // Whether the request waits behind its own session's earlier commands.
  [[nodiscard]] virtual bool waits_for_itself(const UpstreamRequest& request) const = 0;
  // A request has an outcome after which its session is over.
  virtual void on_session_lost() {}
  virtual void on_relogin_ended(Relogin& relogin);
  virtual void on_unused();

  void keep(std::unique_ptr<Link> link, LinkPermits permits);
  void start_relogin(LoginPlan plan);
  void stop_relogin();
  void fail_queue(const RequestFailure& failure);
  // The request has a result that this link pool will not improve on.
  void finish(UpstreamRequest& request);
  [[nodiscard]] bool is_used() const { return users_ > 0; }
  [[nodiscard]] Demand demand_of(const UpstreamRequest& request) const {
    return {identity_.registrar, request.message().kind, now(), request.attempts() > 0};
  }
  // Whether the link could take the request, now or when it has room.
  [[nodiscard]] bool suits(const Link& link, const UpstreamRequest& request) const;
  [[nodiscard]] bool has_link_for_first() const;
  [[nodiscard]] const WorkerBackend* opening_to() const { return relogin_ ? relogin_->machine.backend() : nullptr; }

  PoolManager& pools_;
  WorkerPool& pool_;
  const std::shared_ptr<LinkGroup> group_;  // outlives the links, which hold its permits
  RequestQueue queue_;
  CheckBatcher batcher_;

 private:
  friend class LinkPoolHandle;

  void run() override;
  LinkFate on_result(const Link& link, UpstreamRequest& request) override;
  void on_link_change() override { wake(); }

  void enqueue(UpstreamRequest& request);
  void maintain(Link& link);
  void advance_relogin();
  void serve_queue();
  [[nodiscard]] bool needs_permits() const { return pool_.settings().max_in_flight != config::kUnlimited; }
  [[nodiscard]] std::size_t room_for(const UpstreamRequest& request) const;
  void dispatch();
  // Null unless the second in the queue would have to wait, and some can go with the first.
  CheckBatch* gather_checks();
  void drop_held_requests();

  [[nodiscard]] RetryConditions conditions_after(const Link& link) const;
  void retry_or_finish(UpstreamRequest& request, const RetryConditions& conditions);
  void conclude_merged(UpstreamRequest& merged);
  void forgive_backends_until_one_is_left(UpstreamRequest& request);
  // For one that got no answer.
  void give_up(UpstreamRequest& request);
  void fail(const std::vector<UpstreamRequest*>& requests, const RequestFailure& failure);

  std::size_t users_ = 0;
  std::uint64_t submitted_ = 0;
  bool has_half_closed_clients_ = false;
  std::vector<std::unique_ptr<Link>> links_;
  Identity identity_;
  std::unique_ptr<Relogin> relogin_;
  UseErrorJudge use_errors_;
  // A backend that takes each login and then fails must not be flooded with them.
  std::size_t fruitless_logins_ = 0;
  Backoff fruitless_backoff_{std::chrono::milliseconds(250), std::chrono::seconds(5)};
};

}  // namespace eppgate::upstream
