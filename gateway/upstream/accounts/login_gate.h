#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>

#include "gateway/upstream/accounts/backoff.h"

namespace eppgate::upstream {

// Paces one account's logins on all workers. After a failure they wait, longer each time, and go one at a time until
// one succeeds. So do relogins of a password that may have gone stale, since a few refusals lock an account.
class LoginGate {
 public:
  enum class Failure : std::uint8_t {
    trouble,
    full,
    perhaps_full,  // or perhaps a wrong password, so relogins back off further
  };

  struct Applicant {
    bool from_client = false;
    bool needs_proof = false;  // no registry has accepted its password since it arrived
    bool can_wait = true;
    core::Time arrived_at;
    core::Time gives_up_at;  // once others have failed meanwhile
    core::Time room_made_at;
  };

  // Held for as long as the login takes.
  class Pass {
   public:
    // Null for a login that need not go alone.
    explicit Pass(LoginGate* occupied) : occupied_(occupied) {}
    Pass(const Pass&) = delete;
    Pass& operator=(const Pass&) = delete;
    ~Pass();

   private:
    LoginGate* occupied_;
  };

  // With neither a pass nor a refusal, apply again at `retry_at` or when woken.
  struct Decision {
    std::unique_ptr<Pass> pass;
    std::optional<Failure> refusal;
    core::Time retry_at = core::kNever;
  };

  Decision apply(const Applicant& applicant, core::Task& task);
  // Whether apply() would refuse for the registry's trouble, so that no link need be given up for this login.
  [[nodiscard]] bool is_closed(core::Time now) const;
  [[nodiscard]] bool is_failing(core::Time now) const;

  void note_failure(Failure failure, bool from_client, core::Time now);
  void reset();

 private:
  // The caller has the lock.
  [[nodiscard]] core::Time due_for(const Applicant& applicant) const;

  mutable std::mutex mutex_;
  Backoff trouble_{std::chrono::milliseconds(250), std::chrono::seconds(5)};
  Backoff full_{std::chrono::milliseconds(250), std::chrono::seconds(5)};
  Backoff perhaps_full_{std::chrono::seconds(1), std::chrono::minutes(5), 3};
  // A client's login is only slowed down: whether there is room by now is for the registry to say.
  Backoff full_for_clients_{std::chrono::milliseconds(250), std::chrono::seconds(1)};
  Failure latest_ = Failure::trouble;
  core::Time failed_at_;
  bool is_occupied_ = false;
  core::WaitList waiting_;
};

}  // namespace eppgate::upstream
