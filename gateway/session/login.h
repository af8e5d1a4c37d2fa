#pragma once

#include <memory>
#include <optional>

#include "gateway/session/context.h"
#include "gateway/upstream/login/client_credentials.h"
#include "gateway/upstream/login/login_machine.h"

namespace eppgate::session {

// The name of the lock on failed logins, among the limits.
inline constexpr std::string_view kLoginLock = "(login)";

// Gives the client the registrar that its certificate may log in as. Otherwise the login is refused, logged and
// counted.
std::optional<LoginOutcome> identify_registrar(Context& context, chain::Client& client, const ActiveCommand& login);

// One login whose certificate is bound to its clID: the lock on guessing, a permit under the cap, and then the
// registry's verdict.
class Login {
 public:
  Login(Context& context, chain::Client& client, ActiveCommand& command);

  // Nothing until it has ended.
  std::optional<LoginOutcome> advance();
  // It must be in flight. No further backend will be asked.
  void stop() { machine_->stop(); }
  [[nodiscard]] bool is_in_flight() const { return machine_ && machine_->is_in_flight(); }
  [[nodiscard]] bool may_have_left() const {
    return machine_ && (machine_->is_in_flight() || machine_->delivery() != upstream::Delivery::not_sent);
  }
  [[nodiscard]] bool is_held() const { return machine_ ? machine_->is_held() : waits_for_others_; }
  [[nodiscard]] bool is_paused() const { return machine_ && machine_->is_paused(); }

  // After it has ended. Null unless it succeeded.
  std::unique_ptr<upstream::LinkPoolSet> take_link_pools() { return std::move(link_pools_); }
  std::unique_ptr<policy::Permit> take_permit() { return std::move(permit_); }

 private:
  enum class Step : std::uint8_t { lock, session_cap, registry };

  // One for each step. With no outcome it has either moved on, or waits.
  std::optional<LoginOutcome> pass_lock();
  std::optional<LoginOutcome> pass_session_cap();
  std::optional<LoginOutcome> ask_registry();

  std::optional<LoginOutcome> refuse_unoffered_services();
  LoginOutcome refuse(epp::Code code, std::string_view reason, std::string_view label);
  LoginOutcome conclude();

  Context& context_;
  chain::Client& client_;
  ActiveCommand& command_;
  const core::Time began_at_;
  Step step_ = Step::lock;
  bool waits_for_others_ = false;
  policy::Reservation guess_;  // under the lock on guessing
  std::unique_ptr<policy::Permit> permit_;
  std::unique_ptr<upstream::LinkPoolSet> link_pools_;
  std::optional<upstream::ClientCredentials> credentials_;
  std::optional<upstream::LoginMachine> machine_;
};

}  // namespace eppgate::session
