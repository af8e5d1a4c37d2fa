#include "gateway/upstream/accounts/login_gate.h"

#include <algorithm>

namespace eppgate::upstream {
namespace {

// Beyond this, a registrar is better served by an error at once.
constexpr core::Duration kLongestWait = std::chrono::seconds(1);

}  // namespace

LoginGate::Pass::~Pass() {
  if (occupied_ == nullptr) return;
  const std::scoped_lock lock(occupied_->mutex_);
  occupied_->is_occupied_ = false;
  occupied_->waiting_.wake_all();
}

core::Time LoginGate::due_for(const Applicant& applicant) const {
  if (applicant.room_made_at > failed_at_) return trouble_.until();
  if (applicant.from_client) return std::max(trouble_.until(), full_for_clients_.until());
  return std::max({trouble_.until(), full_.until(), perhaps_full_.until()});
}

LoginGate::Decision LoginGate::apply(const Applicant& applicant, core::Task& task) {
  const std::scoped_lock lock(mutex_);
  const core::Time now = task.now();
  const core::Time due = due_for(applicant);
  const bool is_failing =
      trouble_.is_failing(now) || (applicant.from_client ? full_for_clients_ : full_).is_failing(now);
  const bool goes_alone = applicant.needs_proof || is_failing;
  if (now >= due && !(goes_alone && is_occupied_)) {
    is_occupied_ = is_occupied_ || goes_alone;
    return {.pass = std::make_unique<Pass>(goes_alone ? this : nullptr)};
  }
  // Clients that arrived together share one answer to whether there is room.
  const bool was_answered = applicant.from_client && latest_ == Failure::full && now < due;
  const bool failed_meanwhile = failed_at_ > applicant.arrived_at;
  // Workers' clocks differ a little, so the slack keeps a wait of just the longest from being refused.
  const core::Duration bearable = applicant.can_wait ? kLongestWait + kLongestWait / 10 : core::Duration();
  if (due > now + bearable || (is_failing && !applicant.can_wait) ||
      (failed_meanwhile && (was_answered || now >= applicant.gives_up_at)))
    return {.refusal = latest_};
  waiting_.add(task.waker());
  return {.retry_at = now < due ? due : core::kNever};
}

bool LoginGate::is_closed(core::Time now) const {
  const std::scoped_lock lock(mutex_);
  return trouble_.until() > now + 2 * kLongestWait;
}

bool LoginGate::is_failing(core::Time now) const {
  const std::scoped_lock lock(mutex_);
  return trouble_.is_failing(now) || full_.is_failing(now) || perhaps_full_.is_failing(now) ||
         full_for_clients_.is_failing(now);
}

void LoginGate::note_failure(Failure failure, bool from_client, core::Time now) {
  const std::scoped_lock lock(mutex_);
  latest_ = failure;
  failed_at_ = now;
  if (failure == Failure::trouble) return trouble_.note_failure(now);
  (from_client ? full_for_clients_ : full_).note_failure(now);
  if (!from_client && failure == Failure::perhaps_full) perhaps_full_.note_failure(now);
}

void LoginGate::reset() {
  const std::scoped_lock lock(mutex_);
  for (Backoff* backoff : {&trouble_, &full_, &perhaps_full_, &full_for_clients_}) backoff->reset();
  waiting_.wake_all();
}

}  // namespace eppgate::upstream
