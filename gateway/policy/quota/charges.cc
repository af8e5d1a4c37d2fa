#include "gateway/policy/quota/charges.h"

#include <algorithm>
#include <utility>

#include "gateway/policy/fleet/fleet.h"

namespace eppgate::policy {

Spending Charges::spend(QuotaStore& ledger, const std::shared_ptr<Quota>& quota, const Allowance& allowance,
                        std::int64_t cost, core::Task& task, core::Duration max_wait) {
  const core::Scheduler& clock = task.scheduler();
  const Window& window = allowance.window;
  Fleet* fleet = ledger.fleet_of(*quota);
  const bool is_shared = fleet != nullptr && fleet->ready();
  Quota::Debit debit;
  if (is_shared) {
    // The local count goes on too: it takes over in an outage, and outlasts a Redis that restarts empty.
    if (const auto wait = question_ ? core::Duration() : quota->wait_for(window, cost, clock); wait > core::Duration())
      return {Spending::Kind::denied, wait};
    const Spending spending = fleet->counts().spend(quota, allowance, cost, question_, task);
    if (spending.kind != Spending::Kind::granted) return spending;
    debit.stamp = quota->add(window, cost, clock);
  } else {
    question_.reset();
    if (fleet != nullptr && fleet->refuses_when_down()) return {Spending::Kind::unavailable};
    debit = quota->spend(window, cost, clock, max_wait);
    if (!debit.is_made) return {Spending::Kind::denied, debit.wait};
  }
  ledger.note_change(quota);
  charges_.push_back({&ledger, quota, window, cost, debit.stamp, is_shared});
  return {Spending::Kind::granted, debit.wait};
}

void Charges::refund(const core::Scheduler& clock, std::string_view limit) {
  const auto is_meant = [limit](const Charge& charge) { return limit.empty() || charge.quota->limit == limit; };
  for (const Charge& charge : charges_) {
    if (!is_meant(charge) || !charge.quota->take_back(charge.window, charge.cost, charge.stamp, clock)) continue;
    charge.ledger->note_change(charge.quota);
    Fleet* fleet = charge.ledger->fleet_of(*charge.quota);
    if (charge.is_in_fleet && fleet->ready())
      fleet->counts().refund(charge.quota, charge.window, charge.cost, charge.stamp.moment, clock);
  }
  std::erase_if(charges_, is_meant);
}

void Charges::waive(const core::Scheduler& clock) {
  refund(clock);
  for (const Claim& claim : claims_) claim.reservation->settle(0);
}

void Charges::presume_outcome() {
  for (const Claim& claim : claims_) claim.reservation->settle(claim.presumed_cost);
}

void Charges::carry_over() {
  for (Charge& charge : charges_) charge.is_carried_over = true;
  for (const Claim& claim : std::exchange(claims_, {})) claim.reservation->settle(0);
  question_.reset();
}

bool Charges::was_admitted_by(std::string_view limit) const {
  return std::ranges::any_of(
      charges_, [limit](const Charge& each) { return each.is_carried_over && each.quota->limit == limit; });
}

void Charges::clear() {
  charges_.clear();
  claims_.clear();
  question_.reset();
}

}  // namespace eppgate::policy
