#include "gateway/upstream/links/request_queue.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

void RequestQueue::push(Request& request) {
  request.queued_at = link_pool_.now();
  if (empty()) grants_seen_ = pool_.pool().state->fair_queue.grants();
  const bool is_last = empty() || requests_.back()->sequence < request.sequence;
  auto position = requests_.insert(
      is_last ? requests_.end() : std::ranges::upper_bound(requests_, request.sequence, {}, &Request::sequence),
      &request);
  // Turns belong to the front of the queue, or those behind it could hold them all and never use them.
  for (; position + 1 != requests_.end() && position[1]->turn; ++position)
    position[0]->turn = std::move(position[1]->turn);
  pool_.queued.add();
}

void RequestQueue::remove(Request& request) {
  pool_.queued.add(-static_cast<std::int64_t>(std::erase(requests_, &request)));
}

void RequestQueue::pop_front(std::size_t count) {
  pool_.queued.add(-static_cast<std::int64_t>(count));
  requests_.erase(requests_.begin(), requests_.begin() + static_cast<std::ptrdiff_t>(count));
}

std::vector<Request*> RequestQueue::take_all() {
  std::vector<Request*> all = requests_;
  pop_front(size());
  return all;
}

std::vector<Request*> RequestQueue::take_overdue() {
  if (empty()) return {};
  const core::Time now = link_pool_.now();
  progress_at_ = std::min(progress_at_, now);
  const auto deadline_of = [this](const Request* request) {
    return std::max(request->queued_at, progress_at_) + pool_.settings().queue_timeout;
  };
  // While it waits for a turn, other registrars' turns are progress too.
  if (now >= deadline_of(&front()) && front().turn) {
    const std::uint64_t grants = pool_.pool().state->fair_queue.grants();
    if (std::exchange(grants_seen_, grants) != grants) note_progress();
  }
  // Only a repeated query has a later deadline than those behind it, and they cannot pass it anyway.
  const auto alive = std::ranges::find_if(requests_, [&](const Request* each) { return now < deadline_of(each); });
  std::vector<Request*> overdue(requests_.begin(), alive);
  pop_front(overdue.size());
  if (!empty()) link_pool_.wake_by(deadline_of(&front()));
  return overdue;
}

std::vector<Request*> RequestQueue::take_turns(std::size_t room, const Identity& identity) {
  FairQueue& fair_queue = pool_.pool().state->fair_queue;
  std::vector<Request*> turned_away;
  std::size_t in_line = 0;
  for (Request* request : requests_) {
    if (in_line >= room && !request->turn) break;
    if (in_line >= room) {
      request->turn.reset();
      continue;
    }
    if (!request->turn) {
      request->turn = fair_queue.enter(identity.registrar, identity.weight, pool_.settings().max_waiting, link_pool_);
    }
    if (request->turn) {
      ++in_line;
    } else {
      turned_away.push_back(request);
    }
  }
  for (Request* request : turned_away) remove(*request);
  return turned_away;
}

}  // namespace eppgate::upstream
