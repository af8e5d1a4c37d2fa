#include "gateway/upstream/login/relogin.h"

#include <utility>

#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

constexpr core::Duration kProofLifetime = std::chrono::seconds(1);

}  // namespace

Relogin::Relogin(PoolManager& pools, WorkerPool& pool, const Identity& identity, LoginProcedure::Plan plan,
                 core::Task& task)
    : store_(pools.accounts.credentials),
      pool_(pool),
      identity_(identity),
      task_(task),
      acceptances_before_(store_.acceptances(*identity.credentials)),
      procedure_(pools, pool, std::move(plan), task) {}

bool Relogin::advance() {
  for (;;) {
    if (!procedure_.has_left()) failure_ = objection_to_credentials();
    if (failure_) return true;
    const CredentialStore::Entry& credentials = *identity_.credentials;
    const std::uint64_t acceptances = store_.acceptances(credentials);
    // A mapped password that a reload brought differs from the last one accepted, and is none the worse for it.
    // Where a refusal could mean either, a mirror is taken to refuse the password, so that it is not sent again.
    const auto unproven =
        pool_.pool().is_mirror() ? CredentialStore::Evidence::other_password : CredentialStore::Evidence::none;
    const auto evidence =
        acceptances == 0 ? unproven : store_.evidence_for(pool_.pool().id(), credentials.id(), credentials.password());
    const bool is_proven = acceptances > acceptances_before_ &&
                           store_.recently_accepted(pool_.pool().id(), credentials.id(), credentials.password(),
                                                    task_.now() - kProofLifetime) != nullptr;
    const auto status = procedure_.advance(evidence, !is_proven);
    if (status == LoginProcedure::Status::done) break;
    if (status != LoginProcedure::Status::greeted || !send()) return false;
  }
  conclude();
  return true;
}

std::optional<Relogin::Failure> Relogin::objection_to_credentials() const {
  switch (store_.validity(*identity_.credentials, task_.now())) {
    case CredentialStore::Validity::good:
      break;
    case CredentialStore::Validity::superseded:
      return Failure{epp::Code::failed_closing, "the password was changed in another session; log in again"};
    case CredentialStore::Validity::refused:
      return Failure{epp::Code::authorization_error, "the registry no longer accepts this session's credentials"};
    case CredentialStore::Validity::no_account:
      return Failure{epp::Code::authorization_error, "the registry for this object does not accept your credentials",
                     Outcome::no_account};
  }
  return {};
}

// False while a password change is on its way.
bool Relogin::send() {
  const CredentialStore::Entry& credentials = *identity_.credentials;
  changes_before_ = store_.changes();
  if (store_.await_change(credentials, task_.waker())) return false;
  if (objection_to_credentials()) return true;  // since advance() looked, which it now does again
  const std::string transaction = epp::fresh_transaction();
  procedure_.send(epp::write_login(pool_.pool().envelope, credentials.id(), credentials.password(), *identity_.terms,
                                   procedure_.negotiate(identity_.terms->services), transaction),
                  epp::Class::session, transaction);
  return true;
}

void Relogin::conclude() {
  const CredentialStore::Entry& credentials = *identity_.credentials;
  const Request& answer = procedure_.answer();
  switch (procedure_.result()) {
    case LoginResult::accepted:
      identity_.note_accepted(store_, changes_before_, answer.reply, task_.now());
      break;
    case LoginResult::bad_credentials:
      log::warning({.registrar = identity_.registrar, .pool = pool_.pool().name()},
                   "pool {}: the login of {} got {}; its held credentials will not be sent again for now",
                   pool_.pool().name(), identity_.registrar, epp::number_of(answer.code));
      store_.refused(pool_.pool().id(), credentials.id(), credentials.password(), answer.code, task_.now());
      // A change of password may have removed them from the store meanwhile.
      failure_ = objection_to_credentials().value_or(Failure{.reason = kNoBackend});
      break;
    case LoginResult::full:
      failure_ = {.reason = "the registry has no room for another session of yours; the command was not sent"};
      break;
    case LoginResult::trouble:
    case LoginResult::lost:
      failure_ = {.reason = kNoBackend};
      break;
  }
}

}  // namespace eppgate::upstream
