#include "gateway/session/connection.h"

#include "gateway/core/invariant.h"

namespace eppgate::session {

void Connection::greet(std::string_view greeting) {
  EPPGATE_INVARIANT(phase_ == Phase::greeting);
  downstream_->greet(greeting);
  phase_ = Phase::open;
}

bool Connection::pace_input(bool has_room, std::size_t queued_bytes, core::Time now) {
  if (phase_ == Phase::closing) downstream_->close_input(close_reason_);
  const std::size_t unread = is_ending() ? 0 : downstream_->buffered();
  const bool was_reading = budget_.wants_input();
  if (!budget_.update({unread, queued_bytes, has_room, unread > 0}, now)) return false;
  if (is_ending() || budget_.wants_input() == was_reading) return true;
  if (!was_reading) last_input_at_ = now;  // a close may have been waiting unread
  downstream_->set_reading(!was_reading);
  return true;
}

void Connection::begin_closing(CloseReason reason) {
  if (is_ending()) return;
  phase_ = Phase::closing;
  close_reason_ = reason;
}

void Connection::close() {
  EPPGATE_INVARIANT(is_ending());
  if (downstream_) downstream_->close_input(close_reason_);
  downstream_.reset();
  phase_ = Phase::closed;
}

}  // namespace eppgate::session
