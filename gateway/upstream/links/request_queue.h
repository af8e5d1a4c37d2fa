#pragma once

#include <span>
#include <vector>

#include "gateway/upstream/links/identity.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// The requests that wait for one channel's links, in the order submitted. None is overdue while the queue moves.
class RequestQueue {
 public:
  RequestQueue(core::Task& link_pool, WorkerPool& pool) : link_pool_(link_pool), pool_(pool) {}

  // One that comes again takes its old place.
  void push(Request& request);
  void remove(Request& request);
  void pop_front(std::size_t count);
  std::vector<Request*> take_all();

  void note_progress() { progress_at_ = link_pool_.now(); }
  // The clock starts again when it is next looked at.
  void stop_clock() { progress_at_ = core::kNever; }
  // Removes those that have seen no progress for queue_timeout, and sets the channel's alarm for the next.
  std::vector<Request*> take_overdue();
  // Puts the first `room` in the pool's fair queue, so that a turn never waits for a link. Removes those that it
  // turned away.
  std::vector<Request*> take_turns(std::size_t room, const Identity& identity);

  [[nodiscard]] bool empty() const { return requests_.empty(); }
  [[nodiscard]] std::size_t size() const { return requests_.size(); }
  [[nodiscard]] Request& front() const { return *requests_.front(); }
  [[nodiscard]] std::span<Request* const> requests() const { return requests_; }

 private:
  core::Task& link_pool_;
  WorkerPool& pool_;
  std::vector<Request*> requests_;
  core::Time progress_at_;
  std::uint64_t grants_seen_ = 0;
};

}  // namespace eppgate::upstream
