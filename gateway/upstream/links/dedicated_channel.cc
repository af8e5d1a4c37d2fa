#include "gateway/upstream/links/dedicated_channel.h"

namespace eppgate::upstream {

Link* DedicatedChannel::choose_link(const Request& request, std::size_t /*waiting*/) {
  if (is_halted_ || links().empty()) return nullptr;
  Link& link = *links()[0];
  if (!link.has_room_for(request.message.kind)) return nullptr;
  if (suits(link, request)) return &link;
  // The answer that it waits for may pass its backend's trial.
  if (!link.is_awaited()) {
    link.retire();
    wake_by(link.tend());
  }
  return nullptr;
}

// The old link goes first: commands must travel in order, and the registry may allow no second session.
void DedicatedChannel::open_link_if_needed() {
  if (is_halted_) return fail_queue({.reason = kSessionEnded});
  if (queue_.empty() || !links().empty()) return;
  if (Request& first = queue_.front(); first.message.verb == epp::Verb::logout) {
    queue_.pop_front(1);
    first.succeed(epp::Code::goodbye);
    return finish(first);
  }
  start_replay({.purpose = LoginProcedure::Purpose::replay, .client = client_});
}

void DedicatedChannel::on_session_lost() {
  is_halted_ = true;
  stop_replay();
}

void DedicatedChannel::on_unused() {
  stop_replay();
  wake();
}

}  // namespace eppgate::upstream
