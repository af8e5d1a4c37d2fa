#include "gateway/upstream/links/request_queue.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

void RequestQueue::push(UpstreamRequest& request, core::Time waiting_since) {
  request.on_queued(*this, waiting_since);
  if (empty() && waiting_since == link_pool_.now()) grants_seen_ = pool_.pool().state->fair_queue.grants();
  auto position = end();
  if (!empty() && requests_.back().sequence() > request.sequence())
    position = std::find_if(begin(), end(), [&](const auto& each) { return each.sequence() > request.sequence(); });
  requests_.insert(position, request);
  // Permits belong to the front of the queue, or those behind it could hold them all and never use them.
  for (; position != end() && position->has_permit() && !std::prev(position)->has_permit(); ++position)
    std::prev(position)->exchange_permit(position->exchange_permit(nullptr));
  pool_.queued.add();
}

void RequestQueue::remove(UpstreamRequest& request) {
  requests_.erase(requests_.iterator_to(request));
  pool_.queued.add(-1);
}

std::vector<UpstreamRequest*> RequestQueue::take_overdue() {
  if (empty()) return {};
  const core::Time now = link_pool_.now();
  progress_at_ = std::min(progress_at_, now);
  const auto first_deadline = [this] {
    return std::max(front().queued_at(), progress_at_) + pool_.settings().queue_timeout;
  };
  // While it waits for a turn, other registrars' turns are progress too.
  if (now >= first_deadline() && front().has_permit()) {
    const std::uint64_t grants = pool_.pool().state->fair_queue.grants();
    if (std::exchange(grants_seen_, grants) != grants) note_progress();
  }
  // Only a repeated query has a later deadline than those behind it, and they cannot pass it anyway.
  std::vector<UpstreamRequest*> overdue;
  while (!empty() && now >= first_deadline()) overdue.emplace_back(&front())->withdraw();
  if (!empty()) link_pool_.wake_by(first_deadline());
  return overdue;
}

std::vector<UpstreamRequest*> RequestQueue::ask_for_permits(std::size_t room, const Identity& identity) {
  FairQueue& fair_queue = pool_.pool().state->fair_queue;
  std::vector<UpstreamRequest*> turned_away;
  std::size_t in_line = 0;
  for (UpstreamRequest& request : requests_) {
    if (in_line >= room && !request.has_permit()) break;
    if (in_line >= room) {
      request.exchange_permit(nullptr);
      continue;
    }
    if (!request.has_permit()) {
      request.exchange_permit(
          fair_queue.enter(identity.registrar, identity.weight, pool_.settings().max_waiting, link_pool_));
    }
    if (request.has_permit()) {
      ++in_line;
    } else {
      turned_away.push_back(&request);
    }
  }
  for (UpstreamRequest* request : turned_away) request->withdraw();
  return turned_away;
}

void RequestQueue::give_back_permits() {
  for (auto each = begin(); each != end() && each->has_permit(); ++each) each->exchange_permit(nullptr);
}

}  // namespace eppgate::upstream
