#include "gateway/upstream/login/login_admission.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

constexpr std::string_view kBusyReason = "the registry is too busy";
constexpr LoginRefusal kRegistryIsBusy{.reason = kBusyReason};
constexpr LoginRefusal kNoLinkPermit{.result = LoginResult::full, .reason = kBusyReason};
constexpr LoginRefusal kRegistryFailsLogins{.reason = "the registry is failing logins"};

}  // namespace

LoginAdmission::Decision LoginAdmission::ask_to_connect(bool needs_proof) {
  using Need = LinkBudget::Need;
  waiting_since_ = std::min(waiting_since_, task_.now());
  if (identity_.account->logins.is_closed(task_.now())) return {.refusal = kRegistryFailsLogins};
  const Need need = plan_.is_optional() ? Need::optional : Need::essential;
  if (plan_.worker_budget != nullptr) {
    const Decision on_worker = take_permit(*plan_.worker_budget, need, permits_.on_worker);
    if (!on_worker.is_granted) return on_worker;
  }
  const Decision at_registry =
      take_permit(identity_.account->links, plan_.purpose == LoginPurpose::new_session ? Need::new_session : need,
                  permits_.at_registry);
  return at_registry.is_granted ? pass_gate(needs_proof) : at_registry;
}

// A login waits for as long as permits change hands. A link must both finish its commands and log out, so that gets
// twice the time; other logins have deadlines of their own.
LoginAdmission::Decision LoginAdmission::take_permit(LinkBudget& budget, LinkBudget::Need need,
                                                     std::unique_ptr<LinkPermit>& permit) {
  if (!permit) permit = budget.request(need, task_);
  if (permit && permit->is_granted()) return {.is_granted = true};
  if (budget.census().logging_in > 0) waiting_since_ = task_.now();
  const core::Time deadline = std::max(waiting_since_, budget.changed_at()) + 2 * pool_.settings().queue_timeout;
  if (!permit || task_.now() >= deadline) return {.refusal = kNoLinkPermit};
  task_.wake_by(deadline);
  return {};
}

LoginAdmission::Decision LoginAdmission::pass_gate(bool needs_proof) {
  Account& account = *identity_.account;
  LoginGate::Decision gate =
      account.logins.apply({.from_client = plan_.is_from_client(),
                            .needs_proof = needs_proof,
                            .can_wait = !pool_.pool().is_replica(),  // its primary can answer sooner
                            .arrived_at = waiting_since_,
                            .gives_up_at = waiting_since_ + pool_.settings().queue_timeout,
                            .room_made_at = account.links.freed_at()},
                           task_);
  pass_ = std::move(gate.pass);
  if (pass_) return {.is_granted = true};
  if (gate.refusal == LoginGate::Failure::trouble) return {.refusal = kRegistryFailsLogins};
  if (plan_.is_optional()) return {.refusal = kRegistryIsBusy};
  if (gate.refusal) return {.refusal = kRegistryIsFull};
  task_.wake_by(gate.retry_at);
  return {};
}

// A login waits for as long as the line moves.
LoginAdmission::Decision LoginAdmission::ask_to_send() {
  if (pool_.settings().max_in_flight == config::kUnlimited) return {.is_granted = true};
  FairQueue& fair_queue = pool_.pool().state->fair_queue;
  const bool is_new = !in_flight_permit_;
  if (is_new) in_flight_permit_ = fair_queue.enter(identity_.registrar, identity_.weight, config::kUnlimited, task_);
  if (in_flight_permit_->granted()) return {.is_granted = true};
  const std::uint64_t grants = fair_queue.grants();
  if (std::exchange(grants_seen_, grants) != grants || is_new) waiting_since_ = task_.now();
  const core::Time deadline = waiting_since_ + pool_.settings().queue_timeout;
  if (task_.now() >= deadline) return {.refusal = kRegistryIsBusy};
  task_.wake_by(deadline);
  return {};
}

void LoginAdmission::give_back_registry_permit() {
  pass_.reset();
  permits_.at_registry.reset();
}

}  // namespace eppgate::upstream
