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
      acceptances_before_(store_.acceptances(entry())) {}

// A mapped password that a reload brought differs from the last one accepted, and is none the worse for it.
// Where a refusal could mean either, a mirror is taken to refuse the password, so that it is not sent again.
CredentialStore::Evidence HeldCredentials::evidence() const {
  if (store_.acceptances(entry()) > 0) return store_.evidence_for(pool_.pool().id(), entry().id(), entry().password());
  return pool_.pool().is_mirror() ? CredentialStore::Evidence::other_password : CredentialStore::Evidence::none;
}

bool HeldCredentials::needs_proof() const {
  return store_.acceptances(entry()) == acceptances_before_ ||
         !store_.recently_accepted(pool_.pool().id(), entry().id(), entry().password(), clock_.now() - kProofLifetime);
}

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
  return {};
}

bool HeldCredentials::prepare_to_send(core::Task& task) {
  changes_before_ = store_.changes();
  return !store_.await_change(entry(), task.waker());
}

LoginCredentials::Frame HeldCredentials::write(const epp::Services& offer) {
  const std::string transaction = epp::fresh_transaction();
  return {
      epp::write_login(pool_.pool().envelope, entry().id(), entry().password(), *identity_.terms, offer, transaction),
      transaction};
}

void HeldCredentials::learn_from(LoginResult result, const RequestResult& answer) {
  if (result == LoginResult::accepted) identity_.note_accepted(store_, changes_before_, answer.reply, clock_.now());
  if (result != LoginResult::bad_credentials) return;
  log::warning({.registrar = identity_.registrar, .pool = pool_.pool().name()},
               "pool {}: the login of {} got {}; its held credentials will not be sent again for now",
               pool_.pool().name(), identity_.registrar, epp::number_of(answer.code));
  store_.refused(pool_.pool().id(), entry().id(), entry().password(), answer.code, clock_.now());
}

}  // namespace eppgate::upstream
