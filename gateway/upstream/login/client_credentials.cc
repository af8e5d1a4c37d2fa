#include "gateway/upstream/login/client_credentials.h"

#include <utility>

#include "gateway/upstream/links/pool_manager.h"
#include "gateway/upstream/links/shared_link_pool.h"

namespace eppgate::upstream {

ClientCredentials::ClientCredentials(PoolManager& pools, const Pool& home,
                                     std::shared_ptr<const config::Registrar> registrar, const core::Peer& client,
                                     LoginReader read_login, core::Task& task)
    : pools_(pools),
      store_(pools.accounts.credentials),
      pool_(pools.pool(home.id())),
      registrar_(std::move(registrar)),
      client_(client),
      read_login_(std::move(read_login)),
      task_(task),
      group_(pools.group(home.id(), registrar_->id)),
      identity_{.registrar = registrar_->id,
                .weight = registrar_->weight,
                .account = pools.open_account(home, registrar_->id, *registrar_)} {
  const epp::Command& login = read_login_();
  identity_.terms = group_->share(epp::terms_of(login));
  password_ = core::Secret(login.login.password.value);
  new_password_ = core::Secret(login.login.new_password.value);
  kind_ = login.kind;
  is_usual_version_ = login.login.version.value == "1.0";
  pools_.add_login(task_);
}

ClientCredentials::~ClientCredentials() { pools_.remove_login(task_); }

LoginPlan ClientCredentials::make_plan() {
  if (!pool_.settings().shared) return {.purpose = LoginPurpose::new_session, .client = &client_};
  group_->login_checks.set_limit(pool_.settings().login_links, task_.now());
  return {.purpose = LoginPurpose::check, .worker_budget = &group_->login_checks};
}

CredentialStore::Evidence ClientCredentials::evidence() const {
  return store_.evidence_for(pool_.pool().id(), registrar_->id, password_.view());
}

// The count starts again when the registry accepts the same password from another login.
PasswordTries::Tries ClientCredentials::tries() const {
  const bool is_proven =
      tries_.left < PasswordTries::kMostTries &&
      store_.recently_accepted(pool_.pool().id(), registrar_->id, password_.view(), tries_.last_used_at);
  return is_proven ? PasswordTries::Tries{} : tries_;
}

void ClientCredentials::end_try(bool may_count_to_lock) {
  if (may_count_to_lock) tries_ = {tries().left - 1, task_.now()};
}

bool ClientCredentials::find_in_cache() {
  const config::Pool& settings = pool_.settings();
  // A registry's own login extension may hold a one-time code.
  if (!settings.shared || settings.login_cache == core::Duration() || changes_password() ||
      !identity_.terms->extras.empty() || !is_usual_version_) {
    return false;
  }
  identity_.credentials =
      store_.recently_accepted(pool_.pool().id(), registrar_->id, password_.view(), task_.now() - settings.login_cache);
  const SharedLinkPool* link_pool = identity_.credentials ? pools_.find_shared(pool_, identity_) : nullptr;
  return link_pool != nullptr && link_pool->is_proven();
}

std::string ClientCredentials::security_events() const {
  return identity_.wants_security_events() ? store_.security_events(*identity_.credentials) : "";
}

bool ClientCredentials::prepare_to_send(core::Task& /*task*/) {
  if (changes_password()) {
    std::vector<PoolId> pools;
    for (const auto& pool : pools_.topology().pools()) {
      if (pool->settings.accounts == pool_.settings().accounts) pools.push_back(pool->id());
    }
    change_.emplace(store_, std::move(pools), registrar_->id, new_password_.view());
  }
  changes_before_ = store_.changes();
  return true;
}

LoginCredentials::Frame ClientCredentials::write(const epp::Services& offer) {
  const epp::Command& login = read_login_();
  return {epp::narrowed_login(login, offer), std::string(login.transaction), kind_};
}

void ClientCredentials::learn_from(LoginResult result, const RequestResult& answer) {
  const bool is_accepted = result == LoginResult::accepted;
  const bool is_unknown = answer.outcome == Outcome::unknown;
  if (change_ && !is_accepted && !is_unknown) change_->refused();
  change_.reset();
  if (is_unknown) pool_.unknown_outcomes.add();
  if (result == LoginResult::bad_credentials && !changes_password())
    store_.refused(pool_.pool().id(), registrar_->id, password_.view(), answer.code, task_.now());
  if (!is_accepted) return;
  const core::Secret& password = changes_password() ? new_password_ : password_;
  identity_.credentials = store_.hold(pool_.pool().id(), registrar_->id, password.view());
  PasswordTries& tries = pools_.accounts.password_tries;
  tries.clear(tries.key_of(pool_.settings().accounts, registrar_->id, password.view()));
  identity_.note_accepted(store_, changes_password() ? store_.changes() : changes_before_, answer.reply, task_.now());
}

std::unique_ptr<LinkPoolSet> ClientCredentials::open_link_pools(LoginMachine* machine) {
  LinkPoolHandle home = pools_.acquire(pool_, identity_, client_);
  if (machine != nullptr) home->adopt(*machine);
  return std::make_unique<LinkPoolSet>(pools_, registrar_, client_, std::move(home),
                                       changes_password() ? password_ : core::Secret());
}

}  // namespace eppgate::upstream
