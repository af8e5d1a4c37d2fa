#pragma once

#include <memory>
#include <optional>

#include "gateway/session/context.h"
#include "gateway/upstream/login/client_credentials.h"
#include "gateway/upstream/login/login_machine.h"

namespace eppgate::session {

// The name of the lock on failed logins, among the limits.
inline constexpr std::string_view kLoginLock = "(login)";

// One login whose certificate is bound to its clID: the lock on guessing, a permit under the cap, and then the
// registry's verdict.
class Login {
 public:
  Login(Context& context, chain::Client& client, Slot& slot);

  // True once the slot has its reply.
  bool advance(const epp::Command& login);
  // It must have left. No further backend will be asked.
  void stop() { attempt_->stop(); }
  // Whether a registry may be acting on it.
  [[nodiscard]] bool has_left() const { return attempt_ && attempt_->is_in_flight(); }
  [[nodiscard]] bool is_held() const { return attempt_ ? attempt_->is_held() : waits_for_others_; }
  [[nodiscard]] bool is_paused() const { return attempt_ && attempt_->is_paused(); }

  // Both are set if it succeeded.
  std::unique_ptr<upstream::LinkPoolSet> link_pools;
  std::unique_ptr<policy::Permit> permit;

 private:
  bool refuse(epp::Code code, std::string_view reason, std::string_view result);
  // `result` is static text.
  void count(std::string_view result);
  // False while it waits, and after a refusal.
  bool pass_lock();
  bool conclude();

  Context& context_;
  chain::Client& client_;
  Slot& slot_;
  policy::Reservation guess_;  // under the lock on guessing
  const core::Time began_at_;
  bool has_passed_lock_ = false;
  bool waits_for_others_ = false;
  bool is_refused_ = false;
  std::optional<upstream::ClientCredentials> credentials_;
  std::optional<upstream::LoginMachine> attempt_;
};

}  // namespace eppgate::session
