#pragma once

#include "gateway/core/peer.h"
#include "gateway/core/secret.h"
#include "gateway/upstream/links/identity.h"
#include "gateway/upstream/login/login_result.h"
#include "gateway/upstream/pools/balancer.h"

namespace eppgate::upstream {

enum class LoginPurpose : std::uint8_t {
  new_session,  // a client's login, whose link will be its own
  check,        // a client's login on a shared pool
  relogin,      // commands are waiting, and have no link
  extra_link,   // a shared link pool could use another
};

struct LoginPlan {
  LoginPurpose purpose;
  LinkBudget* worker_budget = nullptr;  // for shared links
  const core::Peer* client = nullptr;   // for dedicated ones
  epp::Class first_use = epp::Class::session;
  bool is_for_repeat = false;
  BackendList unwanted;  // they come last, and for an extra link not at all

  [[nodiscard]] bool is_from_client() const { return purpose <= LoginPurpose::check; }
  [[nodiscard]] bool is_optional() const { return purpose == LoginPurpose::extra_link; }
};

// What a login says, and what is learnt from its answer: either a client's own login, or a password that is held.
class LoginCredentials {
 public:
  struct Frame {
    core::Secret bytes;
    std::string transaction;
    epp::Class kind = epp::Class::session;
  };

  [[nodiscard]] virtual const Identity& identity() const = 0;
  // What the store now says of the password.
  [[nodiscard]] virtual CredentialStore::Evidence evidence() const = 0;
  // Whether the password may have gone stale, so that logins with it must go one at a time.
  [[nodiscard]] virtual bool needs_proof() const { return false; }
  // Whether it may no longer be sent at all.
  [[nodiscard]] virtual bool is_barred() const { return false; }
  // How often it may still be turned down for no stated reason.
  [[nodiscard]] virtual PasswordTries::Tries tries() const = 0;
  // False while the login must wait. `task` is then woken.
  virtual bool prepare_to_send(core::Task& task) = 0;
  // `offer` is what the login may ask for.
  virtual Frame write(const epp::Services& offer) = 0;
  // The registry refused the password, or turned the login down without saying why.
  virtual void end_try(bool may_count_to_lock) = 0;
  virtual void learn_from(LoginResult result, const RequestResult& answer) = 0;

 protected:
  ~LoginCredentials() = default;
};

}  // namespace eppgate::upstream
