#include "gateway/upstream/login/client_login.h"

#include <utility>

namespace eppgate::upstream {

ClientLogin::ClientLogin(PoolManager& pools, const Pool& home, std::shared_ptr<const config::Registrar> registrar,
                         const core::Peer& client, core::Task& task)
    : pools_(pools),
      store_(pools.accounts.credentials),
      pool_(pools.pool(home.id())),
      registrar_(std::move(registrar)),
      client_(client),
      task_(task),
      group_(pools.group(home.id(), registrar_->id)),
      identity_{.registrar = registrar_->id,
                .weight = registrar_->weight,
                .account = pools.open_account(home, registrar_->id, *registrar_)},
      procedure_(pools, pool_, plan(), task) {
  pools_.add_login(task_);
}

LoginProcedure::Plan ClientLogin::plan() {
  using Purpose = LoginProcedure::Purpose;
  LoginProcedure::Plan plan{.purpose = Purpose::new_session,
                            .registrar = registrar_->id,
                            .account = identity_.account,
                            .weight = registrar_->weight};
  if (pool_.settings().shared) {
    group_.login_checks.set_limit(pool_.settings().login_links, task_.now());
    plan.purpose = Purpose::check;
    plan.worker_budget = &group_.login_checks;
  } else {
    plan.client = &client_;
  }
  return plan;
}

bool ClientLogin::advance(const epp::Command& login) {
  if (!identity_.terms) identity_.terms = group_.share(epp::terms_of(login));
  if (procedure_.is_held() && accept_from_cache(login)) return true;
  const auto evidence = store_.evidence_for(pool_.pool().id(), registrar_->id, login.login.password.value);
  for (;;) {
    const LoginProcedure::Status status = procedure_.advance(evidence);
    if (status == LoginProcedure::Status::done) break;
    if (status != LoginProcedure::Status::greeted) return false;
    send(login);
  }
  conclude(login);
  return true;
}

bool ClientLogin::accept_from_cache(const epp::Command& login) {
  const config::Pool& settings = pool_.settings();
  // A registry's own login extension may hold a one-time code.
  if (!settings.shared || settings.login_cache == core::Duration() || login.kind == epp::Class::transform ||
      !identity_.terms->extras.empty() || login.login.version.value != "1.0") {
    return false;
  }
  identity_.credentials = store_.recently_accepted(pool_.pool().id(), registrar_->id, login.login.password.value,
                                                   task_.now() - settings.login_cache);
  const SharedLinkPool* link_pool = identity_.credentials ? pools_.find_shared(pool_, identity_) : nullptr;
  if (link_pool == nullptr || !link_pool->is_proven()) return false;
  if (identity_.wants_security_events()) security_events_ = store_.security_events(*identity_.credentials);
  link_pools_ = std::make_unique<LinkPoolSet>(pools_, registrar_, client_, pools_.acquire(pool_, identity_, client_),
                                              core::Secret());
  result().succeed(epp::Code::ok);
  return true;
}

void ClientLogin::send(const epp::Command& login) {
  if (login.kind == epp::Class::transform) {
    std::vector<PoolId> pools;
    for (const auto& pool : pools_.topology().pools()) {
      if (pool->settings.accounts == pool_.settings().accounts) pools.push_back(pool->id());
    }
    change_.emplace(store_, std::move(pools), registrar_->id, login.login.new_password.value);
  }
  changes_before_ = store_.changes();
  procedure_.send(epp::narrowed_login(login, procedure_.negotiate(identity_.terms->services)), login.kind,
                  login.transaction);
}

void ClientLogin::conclude(const epp::Command& login) {
  const bool is_accepted = procedure_.result() == LoginResult::accepted;
  const bool is_unknown = result().outcome == Outcome::unknown;
  if (change_ && !is_accepted && !is_unknown) change_->refused();
  change_.reset();
  if (is_unknown) pool_.unknown_outcomes.add();
  if (is_accepted) accept(login);
  if (had_wrong_password() && login.kind != epp::Class::transform)
    store_.refused(pool_.pool().id(), registrar_->id, login.login.password.value, result().code, task_.now());
}

void ClientLogin::accept(const epp::Command& login) {
  const bool changed = login.kind == epp::Class::transform;
  const epp::Field& password = changed ? login.login.new_password : login.login.password;
  identity_.credentials = store_.hold(pool_.pool().id(), registrar_->id, password.value);
  identity_.note_accepted(store_, changed ? store_.changes() : changes_before_, result().reply, task_.now());
  LinkPool::Handle link_pool = pools_.acquire(pool_, identity_, client_);
  link_pool->adopt(procedure_);
  link_pools_ = std::make_unique<LinkPoolSet>(pools_, registrar_, client_, std::move(link_pool),
                                              core::Secret(changed ? login.login.password.value : ""));
}

}  // namespace eppgate::upstream
