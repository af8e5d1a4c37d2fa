#include "gateway/policy/quota/reservation.h"

#include <utility>

#include "gateway/policy/fleet/fleet.h"

namespace eppgate::policy {
namespace {

constexpr core::Duration kBetweenQuestions = std::chrono::milliseconds(10);  // while other gateways' commands hold it

}  // namespace

Reservation::Reservation(QuotaStore& quota_store, std::shared_ptr<Quota> quota, Allowance allowance, std::int64_t most,
                         bool must_fit, core::Task& task)
    : quota_store_(quota_store),
      quota_(std::move(quota)),
      allowance_(std::move(allowance)),
      most_(most),
      must_fit_(must_fit),
      task_(task) {}

Reservation::Hold Reservation::hold() {
  Fleet* fleet = quota_store_.fleet_of(*quota_);
  const bool is_shared = fleet != nullptr && fleet->ready();
  if (fleet != nullptr && !is_shared && fleet->refuses_when_down()) return {Hold::Kind::unavailable};
  if (allowance_.is_shadow) return {Hold::Kind::held};
  if (quota_->has_replaced(allowance_)) {
    allowance_.is_outdated = true;
    allowance_.window = quota_->usage(task_.scheduler())->first;
  }
  if (!is_held_here_) {
    if (const Hold answer = hold_here(); answer.kind != Hold::Kind::held) return answer;
  }
  return is_shared ? hold_in(fleet->counts()) : Hold{Hold::Kind::held};
}

Reservation::Hold Reservation::hold_here() {
  using Kind = Quota::Room::Kind;
  const Quota::Room room = quota_->hold(allowance_, most_, must_fit_, task_);
  if (room.kind == Kind::blocked) return {Hold::Kind::refused, room.wait};
  if (room.kind == Kind::full)
    return {Hold::Kind::refused, quota_store_.block(quota_, allowance_, room.wait, task_.scheduler().wall())};
  // Time alone may make room.
  if (room.kind == Kind::contested) return {Hold::Kind::contested, 10 * kBetweenQuestions};
  is_held_here_ = true;
  quota_store_.note_change(quota_);
  return {Hold::Kind::held};
}

Reservation::Hold Reservation::hold_in(SharedCounts& counts) {
  using Kind = SharedCounts::Answer::Kind;
  if (!answer_) {
    if (task_.now() < ask_again_at_) return {Hold::Kind::contested, ask_again_at_ - task_.now()};
    name_in_fleet_ = counts.name_a_hold();
    answer_ = counts.hold(quota_, allowance_, name_in_fleet_, most_, must_fit_, task_);
  }
  if (!answer_->is_done) return {Hold::Kind::asking, SharedCounts::kAnswerTimeout};
  if (answer_->kind == Kind::granted || answer_->kind == Kind::lost) return {Hold::Kind::held};
  const SharedCounts::Pending answer = std::move(answer_);
  name_in_fleet_.clear();
  if (answer->kind == Kind::refused) return {Hold::Kind::refused, answer->wait};
  ask_again_at_ = task_.now() + kBetweenQuestions;
  return {Hold::Kind::contested, kBetweenQuestions};
}

void Reservation::settle(std::int64_t cost) {
  if (std::exchange(is_settled_, true)) return;
  const core::Scheduler& clock = task_.scheduler();
  if (cost > 0) {
    allowance_.is_outdated = quota_->has_replaced(allowance_);
    quota_->add(allowance_.window, cost, clock);
    if (const core::Duration wait = quota_->wait_for(allowance_.window, 1, clock); wait > core::Duration())
      quota_store_.block(quota_, allowance_, wait, clock.wall());
  }
  Fleet* fleet = quota_store_.fleet_of(*quota_);
  if (fleet != nullptr && fleet->ready() && (cost > 0 || !name_in_fleet_.empty())) {
    SharedCounts::Pending receipt = fleet->counts().settle(quota_, allowance_, name_in_fleet_, cost, task_);
    if (cost > 0) receipt_ = std::move(receipt);
  }
  if (is_held_here_ || cost > 0) quota_->release(is_held_here_ ? most_ : 0);
  quota_store_.note_change(quota_);
}

}  // namespace eppgate::policy
