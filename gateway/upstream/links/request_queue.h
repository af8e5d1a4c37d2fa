#pragma once

#include <vector>

#include <boost/intrusive/list.hpp>

#include "gateway/upstream/links/identity.h"
#include "gateway/upstream/pools/worker_pool.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// The requests that wait for one link pool's links, in the order submitted. None is overdue while the queue moves.
// A request leaves it by itself, when it is sent, merged, failed or dropped.
class RequestQueue final : private RequestHolder {
 public:
  using Requests = boost::intrusive::list<UpstreamRequest>;

  RequestQueue(core::Task& link_pool, WorkerPool& pool) : link_pool_(link_pool), pool_(pool) {}

  // One that comes again takes its old place.
  void push(UpstreamRequest& request, core::Time waiting_since);

  void note_progress() { progress_at_ = link_pool_.now(); }
  // The clock starts again when it is next looked at.
  void stop_clock() { progress_at_ = core::kNever; }
  // Withdraws those that have seen no progress for queue_timeout, and sets the link pool's alarm for the next.
  std::vector<UpstreamRequest*> take_overdue();
  // Puts the first `room` in the pool's fair queue, so that a turn never waits for a link. Withdraws those that it
  // turned away.
  std::vector<UpstreamRequest*> ask_for_permits(std::size_t room, const Identity& identity);
  void give_back_permits();

  [[nodiscard]] bool empty() const { return requests_.empty(); }
  [[nodiscard]] std::size_t size() const { return requests_.size(); }
  [[nodiscard]] const UpstreamRequest& front() const { return requests_.front(); }
  UpstreamRequest& front() { return requests_.front(); }
  Requests::iterator begin() { return requests_.begin(); }
  Requests::iterator end() { return requests_.end(); }

 private:
  void remove(UpstreamRequest& request) override;
  void on_request_dropped(std::unique_ptr<InFlightPermit>& /*permit*/) override { link_pool_.wake(); }

  core::Task& link_pool_;
  WorkerPool& pool_;
  Requests requests_;
  core::Time progress_at_;
  std::uint64_t grants_seen_ = 0;
};

}  // namespace eppgate::upstream
