#include "gateway/policy/reservation.h"

#include <utility>

#include "gateway/policy/fleet.h"

namespace eppgate::policy {
namespace {

constexpr core::Duration kBetweenQuestions = std::chrono::milliseconds(10);  // while other gateways' commands hold it

}  // namespace

Reservation::Reservation(Ledger& ledger, std::shared_ptr<Account> account, Allowance allowance, std::int64_t most,
                         bool must_fit, core::Task& task)
    : ledger_(ledger),
      account_(std::move(account)),
      allowance_(std::move(allowance)),
      most_(most),
      must_fit_(must_fit),
      task_(task) {}

Reservation::Answer Reservation::hold() {
  Fleet* fleet = ledger_.fleet_of(*account_);
  const bool is_shared = fleet != nullptr && fleet->ready();
  if (fleet != nullptr && !is_shared && fleet->refuses_when_down()) return {Answer::Kind::unavailable};
  if (allowance_.is_shadow) return {Answer::Kind::held};
  if (account_->has_replaced(allowance_)) {
    allowance_.is_outdated = true;
    allowance_.window = account_->usage(task_.scheduler())->first;
  }
  if (!is_held_here_) {
    if (const Answer answer = hold_here(); answer.kind != Answer::Kind::held) return answer;
  }
  return is_shared ? hold_in(fleet->counts()) : Answer{Answer::Kind::held};
}

Reservation::Answer Reservation::hold_here() {
  using Kind = Account::Room::Kind;
  const Account::Room room = account_->hold(allowance_, most_, must_fit_, task_);
  if (room.kind == Kind::blocked) return {Answer::Kind::refused, room.wait};
  if (room.kind == Kind::full)
    return {Answer::Kind::refused, ledger_.block(account_, allowance_, room.wait, task_.scheduler().wall())};
  // Time alone may make room.
  if (room.kind == Kind::contested) return {Answer::Kind::contested, 10 * kBetweenQuestions};
  is_held_here_ = true;
  ledger_.note_change(account_);
  return {Answer::Kind::held};
}

Reservation::Answer Reservation::hold_in(SharedCounts& counts) {
  using Kind = SharedCounts::Answer::Kind;
  if (!answer_) {
    if (task_.now() < ask_again_at_) return {Answer::Kind::contested, ask_again_at_ - task_.now()};
    name_in_fleet_ = counts.name_a_hold();
    answer_ = counts.hold(account_, allowance_, name_in_fleet_, most_, must_fit_, task_);
  }
  if (!answer_->is_done) return {Answer::Kind::asking, SharedCounts::kPatience};
  if (answer_->kind == Kind::granted || answer_->kind == Kind::lost) return {Answer::Kind::held};
  const SharedCounts::Pending answer = std::move(answer_);
  name_in_fleet_.clear();
  if (answer->kind == Kind::refused) return {Answer::Kind::refused, answer->wait};
  ask_again_at_ = task_.now() + kBetweenQuestions;
  return {Answer::Kind::contested, kBetweenQuestions};
}

void Reservation::settle(std::int64_t cost) {
  if (std::exchange(is_settled_, true)) return;
  const core::Scheduler& clock = task_.scheduler();
  if (cost > 0) {
    allowance_.is_outdated = account_->has_replaced(allowance_);
    account_->add(allowance_.window, cost, clock);
    if (const core::Duration wait = account_->wait_for(allowance_.window, 1, clock); wait > core::Duration())
      ledger_.block(account_, allowance_, wait, clock.wall());
  }
  Fleet* fleet = ledger_.fleet_of(*account_);
  if (fleet != nullptr && fleet->ready() && (cost > 0 || !name_in_fleet_.empty())) {
    SharedCounts::Pending receipt = fleet->counts().settle(account_, allowance_, name_in_fleet_, cost, task_);
    if (cost > 0) receipt_ = std::move(receipt);
  }
  if (is_held_here_ || cost > 0) account_->release(is_held_here_ ? most_ : 0);
  ledger_.note_change(account_);
}

}  // namespace eppgate::policy
