#pragma once

#include <memory>
#include <optional>

#include "gateway/upstream/links/link_owner.h"
#include "gateway/upstream/login/login_plan.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

inline constexpr LoginRefusal kNoBackendForLogin{.reason = "no registry backend is available"};
inline constexpr LoginRefusal kRegistryIsFull{LoginResult::full, epp::Code::session_limit,
                                              "the registry allows this registrar no more sessions"};

// All that a login must hold before it may take the next step, and how long it waits for each.
class LoginAdmission {
 public:
  // With neither, the task is woken to ask again.
  struct Decision {
    bool is_granted = false;
    std::optional<LoginRefusal> refusal;
  };

  LoginAdmission(WorkerPool& pool, const Identity& identity, const LoginPlan& plan, core::Task& task)
      : pool_(pool), identity_(identity), plan_(plan), task_(task), waiting_since_(task.now()) {}

  // To connect: the link's permits, and a pass of the account's login gate.
  Decision ask_to_connect(bool needs_proof);
  // To send: a turn under max_in_flight.
  Decision ask_to_send();
  void end_attempt() { in_flight_permit_.reset(); }
  // It must queue for a link permit again.
  void give_back_registry_permit();
  // Its waiting counts from then.
  void restart_clock(core::Time when) { waiting_since_ = when; }

  [[nodiscard]] bool may_connect() const { return pass_ != nullptr; }
  [[nodiscard]] const LinkPermit& registry_permit() const { return *permits_.at_registry; }
  LinkPermits take_permits() { return std::move(permits_); }

 private:
  Decision take_permit(LinkBudget& budget, LinkBudget::Need need, std::unique_ptr<LinkPermit>& permit);
  Decision pass_gate(bool needs_proof);

  WorkerPool& pool_;
  const Identity& identity_;
  const LoginPlan& plan_;
  core::Task& task_;
  core::Time waiting_since_;
  LinkPermits permits_;
  std::unique_ptr<LoginGate::Pass> pass_;
  std::unique_ptr<InFlightPermit> in_flight_permit_;
  std::uint64_t grants_seen_ = 0;
};

}  // namespace eppgate::upstream
