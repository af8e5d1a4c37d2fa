#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "gateway/policy/quota/reservation.h"

namespace eppgate::policy {

// What the limits have charged one command, or hold for it, so that it can be undone. It is reused, buffers and all.
class Charges {
 public:
  Spending spend(QuotaStore& ledger, const std::shared_ptr<Quota>& quota, const Allowance& allowance, std::int64_t cost,
                 core::Task& task, core::Duration max_wait = {});
  // `presumed_cost` is for an outcome that stays unknown.
  void add(std::shared_ptr<Reservation> reservation, std::int64_t presumed_cost) {
    claims_.push_back({std::move(reservation), presumed_cost});
  }

  // What `limit` has charged, or all limits if that is empty. Those that count results still will.
  void refund(const core::Scheduler& clock, std::string_view limit = {});
  // The command costs nothing at all.
  void waive(const core::Scheduler& clock);
  void presume_outcome();
  // The command is about to pass the filters of a new configuration. Its charges stay, and what is only held for it
  // goes.
  void carry_over();
  // Whether the limit admitted the command under an earlier configuration.
  [[nodiscard]] bool was_admitted_by(std::string_view limit) const;
  void clear();

 private:
  struct Charge {
    QuotaStore* ledger;
    std::shared_ptr<Quota> quota;
    Window window;
    std::int64_t cost;
    Quota::Stamp stamp;
    bool is_in_fleet;
    bool is_carried_over = false;
  };

  struct Claim {
    std::shared_ptr<Reservation> reservation;
    std::int64_t presumed_cost;
  };

  std::vector<Charge> charges_;
  std::vector<Claim> claims_;
  SharedCounts::Pending question_;  // to the fleet, for the charge that the command waits for
};

}  // namespace eppgate::policy
