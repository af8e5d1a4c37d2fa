#include "gateway/upstream/links/client_login.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

using Status = LoginProcedure::Status;

ClientLogin::ClientLogin(PoolManager& pools, const Pool& home, std::shared_ptr<const config::Registrar> registrar,
                         const core::Peer& client, core::Task& task)
    : pools_(pools),
      pool_(pools.pool(home.id())),
      registrar_(std::move(registrar)),
      client_(client),
      task_(task),
      group_(pools.group(home.id(), registrar_->id)),
      deadline_(task.now() + pool_.settings().queue_timeout) {}

ClientLogin::~ClientLogin() { leave_line(); }

void ClientLogin::leave_line() {
  if (std::exchange(in_line_, false)) std::erase(group_.waiting_logins, &task_);
  if (!std::exchange(checking_, false)) return;
  --group_.checks;
  group_.wake_logins();
}

bool ClientLogin::advance(const epp::Command& login) {
  if (!terms_) terms_ = group_.share(epp::terms_of(login));
  while (result_.outcome == Outcome::pending) {
    if (!login_) {
      if (accept_from_cache(login)) break;
      if (!may_connect()) {
        if (result_.outcome == Outcome::pending) return false;
        break;
      }
      WorkerBackend* backend = pool_.least_loaded(task_.now(), tried_);
      if (backend == nullptr) {
        result_.fail(epp::Code::failed, "no registry backend is available");
        break;
      }
      tried_.push_back(backend);
      login_ = std::make_unique<LoginProcedure>(pools_, pool_, *backend, pool_.settings().shared ? nullptr : &client_,
                                                task_);
    }
    const Status status = login_->advance();
    if (status == Status::connecting || status == Status::waiting) return false;
    if (status == Status::greeted) {
      send(login);
    } else {
      conclude(status, login);
    }
  }
  leave_line();
  return true;
}

bool ClientLogin::accept_from_cache(const epp::Command& login) {
  const config::Pool& settings = pool_.settings();
  // A registry's own login extension may hold a one-time code.
  if (!settings.shared || settings.login_cache == core::Duration() || login.kind == epp::Class::transform ||
      !terms_->extras.empty() || login.login.version.value != "1.0") {
    return false;
  }
  const auto credentials = pools_.credentials.recently_accepted(
      pool_.pool().id(), registrar_->id, login.login.password.value, task_.now() - settings.login_cache);
  Channel* channel = credentials ? pools_.find_shared(pool_, {registrar_->id, 1, credentials, terms_}) : nullptr;
  if (channel == nullptr || !channel->proven) return false;
  channel->acquire();
  channels_ = std::make_unique<ChannelSet>(pools_, registrar_, client_, *channel, core::Secret());
  result_.fail(epp::Code::ok, {});
  return true;
}

bool ClientLogin::may_connect() {
  const core::Time now = task_.now();
  const config::Pool& settings = pool_.settings();
  core::Time retry = deadline_;
  if (pool_.paused(now)) {
    retry = pool_.pool().state->paused_until;
    deadline_ = retry + settings.queue_timeout;
  } else if (now >= deadline_) {
    result_.fail(epp::Code::failed, "the registry is too busy to check this login");
    return false;
  } else if (!settings.shared || checking_) {
    return true;
  } else if (group_.check_connections() < settings.login_links) {
    leave_line();
    checking_ = true;
    ++group_.checks;
    return true;
  }
  if (!std::exchange(in_line_, true)) group_.waiting_logins.push_back(&task_);
  task_.wake_by(retry);
  return false;
}

void ClientLogin::send(const epp::Command& login) {
  if (login.kind == epp::Class::transform) {
    std::vector<PoolId> pools;
    for (const auto& pool : pools_.topology().pools()) {
      if (pool->settings.accounts == pool_.settings().accounts) pools.push_back(pool->id());
    }
    change_.emplace(pools_.credentials, std::move(pools), registrar_->id, login.login.new_password.value);
  }
  changes_before_ = pools_.credentials.changes();
  login_->send_login(epp::narrowed_login(login, login_->offer()), login.kind, login.transaction);
}

void ClientLogin::conclude(Status status, const epp::Command& login) {
  Request& sent = login_->login();
  result_.backend = &login_->backend();
  result_.backend_time += sent.backend_time;
  const bool changing = change_.has_value();
  if (changing && status != Status::accepted && status != Status::lost) change_->refused();
  change_.reset();
  if (status == Status::accepted || status == Status::refused) {
    result_.outcome = Outcome::replied;
    result_.code = sent.code;
    result_.ends_session = sent.ends_session;
    result_.reply = std::move(sent.reply);
    if (status == Status::accepted) accept(login);
    // The .ee registry also answers 2501 to one session too many.
    const bool only_full =
        sent.code == epp::Code::authentication_closing &&
        pools_.credentials.was_ever_accepted(pool_.pool().id(), registrar_->id, login.login.password.value);
    wrong_password_ = refuses_credentials(sent.code) && !only_full;
    if (wrong_password_ && !changing)
      pools_.credentials.refused(pool_.pool().id(), registrar_->id, login.login.password.value, sent.code, task_.now());
  } else if (changing && status == Status::lost) {
    result_.outcome = Outcome::unknown;
    pool_.unknown_outcomes.add();
  } else if (changing || (sent.attempts > 0 && ++lost_ > pool_.settings().retries)) {
    result_.reply = std::move(sent.reply);
    result_.fail(epp::Code::failed, "the registry failed the login and closed its connection");
  }
  login_.reset();
  deadline_ = task_.now() + pool_.settings().queue_timeout;  // the time that a backend took was not spent in line
}

void ClientLogin::accept(const epp::Command& login) {
  const bool changed = login.kind == epp::Class::transform;
  const auto credentials = pools_.credentials.hold(pool_.pool().id(), registrar_->id,
                                                   (changed ? login.login.new_password : login.login.password).value);
  pools_.credentials.accepted(credentials, changed ? pools_.credentials.changes() : changes_before_, task_.now());
  Channel& channel = pools_.acquire(pool_, {registrar_->id, registrar_->weight, credentials, terms_}, &client_);
  channel.adopt(login_->take_link());
  channels_ = std::make_unique<ChannelSet>(pools_, registrar_, client_, channel,
                                           core::Secret(changed ? login.login.password.value : ""));
}

}  // namespace eppgate::upstream
