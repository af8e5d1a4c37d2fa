#pragma once

#include <list>
#include <memory>
#include <utility>
#include <vector>

#include "gateway/upstream/checks/check_batcher.h"
#include "gateway/upstream/links/request_queue.h"
#include "gateway/upstream/login/relogin.h"
#include "gateway/upstream/request/retry_policy.h"

namespace eppgate::upstream {

// A queue of requests for one pool, and the links that serve it, all logged in as one identity. A derived class says
// which link takes a request, when another is opened, and how long one lives.
class LinkPool : public core::Task, private LinkOwner {
 public:
  // Keeps a channel in use. The channel lives on without one until its links have logged out.
  class Handle {
   public:
    Handle() = default;
    explicit Handle(LinkPool* link_pool) : link_pool_(link_pool) {
      if (link_pool_ != nullptr) ++link_pool_->users_;
    }
    Handle(Handle&& other) noexcept : link_pool_(std::exchange(other.link_pool_, nullptr)) {}
    Handle& operator=(Handle other) noexcept {
      std::swap(link_pool_, other.link_pool_);
      return *this;
    }
    ~Handle() {
      if (link_pool_ != nullptr && --link_pool_->users_ == 0) link_pool_->on_unused();
    }

    [[nodiscard]] LinkPool* get() const { return link_pool_; }
    LinkPool* operator->() const { return link_pool_; }

   private:
    LinkPool* link_pool_ = nullptr;
  };

  // Takes the link that checked a client's login.
  virtual void adopt(LoginProcedure& login) { keep(login.take_link(), {login.take_places().at_registry}); }
  // Its credentials have been replaced, so its links leave as soon as nobody uses it.
  virtual void mark_outdated() {}
  // Whether it serves one session, over one link at a time.
  [[nodiscard]] virtual bool is_dedicated() const = 0;

  // The request's owner is woken when it has an outcome.
  void submit(Request& request);
  // Its client has closed its side. The request is then dropped rather than held for the sake of others.
  void note_silent_sender(Request& request);
  // Fails the request unless it has left. If it has, it will not be repeated.
  void recall(Request& request);
  // The owner is going away.
  void cancel(Request& request);

  void set_weight(std::size_t weight) { identity_.weight = weight; }
  [[nodiscard]] const Identity& identity() const { return identity_; }
  [[nodiscard]] WorkerPool& pool() const { return pool_; }
  [[nodiscard]] const std::vector<std::unique_ptr<Link>>& links() const { return links_; }

  std::list<std::unique_ptr<LinkPool>>::iterator position;  // in its manager

 protected:
  LinkPool(PoolManager& pools, WorkerPool& pool, Identity identity);

  // Null if the request must wait. `waiting` counts it and those behind it.
  virtual Link* choose_link(const Request& request, std::size_t waiting) = 0;
  // After a turn in which requests were waiting, while no login is under way.
  virtual void open_link_if_needed() = 0;
  // When a link that could go on serving should log out.
  [[nodiscard]] virtual core::Time end_of(const Link& link) const = 0;
  // Whether the request waits behind its own session's earlier commands.
  [[nodiscard]] virtual bool waits_for_itself(const Request& request) const = 0;
  // A request has an outcome after which its session is over.
  virtual void on_session_lost() {}
  virtual void on_relogin_ended(Relogin& relogin);
  virtual void on_unused();

  void keep(std::unique_ptr<Link> link, Places places);
  void start_relogin(LoginProcedure::Plan plan);
  void stop_relogin();
  void fail_queue(const Relogin::Failure& failure);
  void finish(Request& request);
  [[nodiscard]] bool is_used() const { return users_ > 0; }
  [[nodiscard]] Demand demand_of(const Request& request) const {
    return {identity_.registrar, request.message.kind, now(), request.attempts > 0};
  }
  // Whether the link could take the request, now or when it has room.
  [[nodiscard]] bool suits(const Link& link, const Request& request) const;
  [[nodiscard]] bool has_link_for_first() const;
  [[nodiscard]] const WorkerBackend* opening_to() const { return relogin_ ? relogin_->procedure().backend() : nullptr; }

  PoolManager& pools_;
  WorkerPool& pool_;
  RequestQueue queue_;
  CheckBatcher batcher_;  // outlives the links, which point to its requests

 private:
  void run() override;
  void on_result(Link& link, Request& request) override;
  void on_link_change() override { wake(); }

  void enqueue(Request& request);
  void tend(Link& link);
  void advance_relogin();
  void serve_queue();
  [[nodiscard]] std::size_t room_for(const Request& request) const;
  void dispatch();
  // Null unless the second of `waiting` would have to wait, and some can go with the first.
  CheckBatch* gather_checks(std::span<Request* const> waiting);
  void conclude_merged(const Request& merged);
  void avoid_last_backend(Request& request);
  void drop_held_requests();
  // For one that got no answer.
  void give_up(Request& request);
  void repeat(Request& request, RetryPolicy::Repeat how);
  void fail(const std::vector<Request*>& requests, const Relogin::Failure& failure);

  Identity identity_;
  RetryPolicy retry_policy_;
  std::size_t users_ = 0;
  std::uint64_t submitted_ = 0;
  bool has_silent_senders_ = false;
  std::vector<std::unique_ptr<Link>> links_;
  std::unique_ptr<Relogin> relogin_;
  // A backend that takes each login and then fails must not be flooded with them.
  std::size_t fruitless_logins_ = 0;
  Backoff fruitless_backoff_{std::chrono::milliseconds(250), std::chrono::seconds(5)};
};

}  // namespace eppgate::upstream
