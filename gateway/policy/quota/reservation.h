#pragma once

#include <memory>

#include "gateway/policy/fleet/shared_counts.h"
#include "gateway/policy/quota/quota_store.h"

namespace eppgate::policy {

// One command's claim on a limit that counts results. It holds the most that the command could cost until that is
// known, so that commands in flight together pass just as they would one after another.
class Reservation {
 public:
  // A command waits no longer than this for the results of others.
  static constexpr core::Duration kLongestWait = std::chrono::minutes(2);

  struct Hold {
    enum class Kind : std::uint8_t {
      held,
      asking,       // the fleet; ask again when woken, or after `wait`
      contested,    // likewise, but it waits for other commands
      refused,      // for `wait`
      unavailable,  // the fleet's count is out of reach, and the settings forbid doing without
    };

    Kind kind;
    core::Duration wait{};
  };

  // Unless it `must_fit`, it is held whatever the count.
  Reservation(QuotaStore& quota_store, std::shared_ptr<Quota> quota, Allowance allowance, std::int64_t most,
              bool must_fit, core::Task& task);
  Reservation(const Reservation&) = delete;
  Reservation& operator=(const Reservation&) = delete;
  ~Reservation() { settle(0); }

  Hold hold();
  // Only the first call counts. If the cost uses up the window, the quota is blocked.
  void settle(std::int64_t cost);
  // Whether the fleet has answered its settling, which wakes the task.
  [[nodiscard]] bool is_counted() const { return !receipt_ || receipt_->is_done; }

 private:
  Hold hold_here();
  Hold hold_in(SharedCounts& counts);

  QuotaStore& quota_store_;
  const std::shared_ptr<Quota> quota_;
  Allowance allowance_;
  const std::int64_t most_;
  const bool must_fit_;
  core::Task& task_;
  bool is_held_here_ = false;
  bool is_settled_ = false;
  std::string name_in_fleet_;  // empty until it has asked there
  SharedCounts::Pending answer_;
  SharedCounts::Pending receipt_;
  core::Time ask_again_at_;
};

}  // namespace eppgate::policy
