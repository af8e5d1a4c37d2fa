#include "gateway/upstream/routing/message_count.h"

#include <algorithm>

#include "gateway/epp/transaction.h"
#include "gateway/upstream/links/link_pool.h"
#include "gateway/upstream/routing/message_ids.h"

namespace eppgate::upstream {

MessageCount::MessageCount(const Topology& topology, const Pool& acked_at, LinkPoolSet& link_pools, core::Task& owner)
    : owner_(owner), deadline_(owner.now() + std::chrono::seconds(2)) {
  for (const auto& pool : topology.pools()) {
    if (pool.get() == &acked_at || !pool->is_registry() || pool->paused(owner.now())) continue;
    LinkPool* link_pool = link_pools.open(*pool).link_pool;
    if (link_pool == nullptr) continue;
    Poll& poll = polls_.emplace_back();
    poll.transaction = epp::fresh_transaction();
    poll.frame = epp::write_poll_request(pool->envelope, poll.transaction);
    poll.link_pool = LinkPoolHandle(link_pool);
    poll.request.prepare({poll.frame, epp::Verb::poll, epp::Class::query, poll.transaction}, &owner);
    poll.request.mark_as_the_gateways_own();
    link_pool->submit(poll.request);
  }
}

bool MessageCount::is_done() const {
  return owner_.now() >= deadline_ ||
         std::ranges::all_of(polls_, [](const Poll& each) { return each.request.is_done(); });
}

std::uint64_t MessageCount::total() const {
  std::uint64_t messages = 0;
  for (const Poll& poll : polls_) {
    const RequestResult& result = poll.request.result();
    if (result.code == epp::Code::message) messages += read_queue_head(result.reply).count;
  }
  return messages;
}

}  // namespace eppgate::upstream
