#include "gateway/upstream/links/dedicated_link_pool.h"

namespace eppgate::upstream {

Link* DedicatedLinkPool::choose_link(const UpstreamRequest& request) {
  if (is_halted_ || links().empty()) return nullptr;
  Link& link = *links()[0];
  if (!link.has_room_for(request)) return nullptr;
  if (suits(link, request)) return &link;
  // The answer that it waits for may pass its backend's trial.
  if (!link.is_awaited()) {
    link.retire();
    wake_by(link.apply_deadlines());
  }
  return nullptr;
}

// The old link goes first: commands must travel in order, and the registry may allow no second session.
void DedicatedLinkPool::open_link_if_needed() {
  if (is_halted_) return fail_queue({.reason = kSessionEnded});
  if (queue_.empty() || !links().empty()) return;
  if (UpstreamRequest& first = queue_.front(); first.message().verb == epp::Verb::logout) {
    first.succeed(epp::Code::goodbye);
    return finish(first);
  }
  start_relogin({.purpose = LoginPurpose::relogin, .client = client_});
}

void DedicatedLinkPool::on_session_lost() {
  is_halted_ = true;
  stop_relogin();
}

void DedicatedLinkPool::on_unused() {
  stop_relogin();
  wake();
}

}  // namespace eppgate::upstream
