#include "gateway/upstream/login/held_credentials.h"

#include "gateway/epp/transaction.h"
#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

constexpr core::Duration kProofLifetime = std::chrono::seconds(1);

}  // namespace

HeldCredentials::HeldCredentials(PoolManager& pools, WorkerPool& pool, const Identity& identity)
    : store_(pools.accounts.credentials),
      clock_(pools.scheduler()),
      pool_(pool),
      identity_(identity),
      acceptances_before_(store_.acceptances(entry())),
      tries_(pools.accounts.password_tries),
      key_(tries_.key_of(pool.settings().accounts, entry().id(), entry().password())) {}

// A mapped password that a reload brought differs from the last one accepted, and is none the worse for it.
// Where a refusal could mean either, a mirror is taken to refuse the password, so that it is not sent again.
CredentialStore::Evidence HeldCredentials::evidence() const {
  if (store_.acceptances(entry()) > 0) return store_.evidence_for(pool_.pool().id(), entry().id(), entry().password());
  return pool_.pool().is_mirror() ? CredentialStore::Evidence::other_password : CredentialStore::Evidence::none;
}

bool HeldCredentials::needs_proof() const {
  return store_.acceptances(entry()) == acceptances_before_ || tries().left < PasswordTries::kMostTries ||
         !store_.recently_accepted(pool_.pool().id(), entry().id(), entry().password(), clock_.now() - kProofLifetime);
}

PasswordTries::Tries HeldCredentials::tries() const { return tries_.tries(key_, clock_.now()); }

std::optional<RequestFailure> HeldCredentials::bar() const {
  switch (store_.validity(entry(), clock_.now())) {
    case CredentialStore::Validity::good:
      break;
    case CredentialStore::Validity::superseded:
      return RequestFailure{epp::Code::failed_closing, "the password was changed in another session; log in again"};
    case CredentialStore::Validity::refused:
      return RequestFailure{epp::Code::authorization_error,
                            "the registry no longer accepts this session's credentials"};
    case CredentialStore::Validity::no_account:
      return RequestFailure{epp::Code::authorization_error,
                            "the registry for this object does not accept your credentials", Outcome::no_account};
  }
  // A replica or a mirror that shares its accounts leaves the last try to the pool that registrars depend on.
  const config::Pool& settings = pool_.settings();
  const std::size_t reserved = settings.is_registry() || settings.accounts == settings.name ? 0 : 1;
  if (tries().left > reserved) return {};
  return RequestFailure{epp::Code::authorization_error,
                        "the registry keeps turning down this session's credentials, and might lock the account",
                        store_.acceptances(entry()) == 0 ? Outcome::no_account : Outcome::failed};
}

bool HeldCredentials::prepare_to_send(core::Task& task) {
  changes_before_ = store_.changes();
  if (store_.await_change(entry(), task.waker())) return false;
  if (is_barred() || !needs_proof()) return true;
  try_ = tries_.begin(key_, task);
  return try_ != nullptr;
}

void HeldCredentials::end_try(bool may_count_to_lock) {
  if (try_ && !may_count_to_lock) try_->dismiss();
  if (!try_ && may_count_to_lock) tries_.note_doubt(key_, clock_.now());
  try_.reset();
  if (!may_count_to_lock || tries().left > 0) return;
  log::warning({.registrar = identity_.registrar, .pool = pool_.pool().name()},
               "pool {}: logins of {} keep being turned down, as a wrong password may be; its held "
               "credentials will not be sent again for now",
               pool_.pool().name(), identity_.registrar);
}

LoginCredentials::Frame HeldCredentials::write(const epp::Services& offer) {
  const std::string transaction = epp::fresh_transaction();
  return {
      epp::write_login(pool_.pool().envelope, entry().id(), entry().password(), *identity_.terms, offer, transaction),
      transaction};
}

void HeldCredentials::learn_from(LoginResult result, const RequestResult& answer) {
  if (result == LoginResult::accepted) {
    tries_.clear(key_);
    identity_.note_accepted(store_, changes_before_, answer.reply, clock_.now());
  }
  if (result != LoginResult::bad_credentials) return;
  log::warning({.registrar = identity_.registrar, .pool = pool_.pool().name()},
               "pool {}: the login of {} got {}; its held credentials will not be sent again for now",
               pool_.pool().name(), identity_.registrar, epp::number_of(answer.code));
  store_.refused(pool_.pool().id(), entry().id(), entry().password(), answer.code, clock_.now());
}

}  // namespace eppgate::upstream
