#include "gateway/upstream/login/login_machine.h"

#include <algorithm>
#include <utility>

#include "gateway/core/invariant.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/link.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;

// A registry may answer a logout a moment before it stops counting that session.
constexpr core::Duration kLogoutLag = 250ms;
constexpr core::Duration kBeforeLastTry = 5s;
constexpr std::size_t kMostRounds = 8;
constexpr core::Duration kAfterMakingRoomInVain = 10s;

}  // namespace

LoginMachine::LoginMachine(PoolManager& pools, WorkerPool& pool, LoginCredentials& credentials, LoginPlan plan,
                           core::Task& task)
    : pools_(pools),
      pool_(pool),
      credentials_(credentials),
      plan_(std::move(plan)),
      task_(task),
      admission_(pool, credentials.identity(), plan_, task),
      round_(pool, credentials.identity().registrar, plan_, task.scheduler()) {}

LoginMachine::~LoginMachine() { drop_link(); }

const WorkerBackend* LoginMachine::backend() const { return link_ ? &link_->backend() : nullptr; }

std::unique_ptr<Link> LoginMachine::take_link() {
  EPPGATE_INVARIANT(state_ == State::done && is_accepted());
  return std::move(link_);
}

bool LoginMachine::advance() {
  if (state_ < State::in_flight && credentials_.is_barred()) refuse(kNoBackendForLogin);
  for (bool goes_on = true; goes_on;) {
    EPPGATE_INVARIANT(state_ == State::done || (state_ == State::held) == (link_ == nullptr));
    if (state_ == State::done) return true;
    if (link_) task_.wake_by(link_->apply_deadlines());
    if (state_ == State::held) {
      goes_on = connect_when_admitted();
    } else if (state_ == State::connecting) {
      goes_on = await_greeting();
    } else if (state_ == State::greeted) {
      goes_on = send_when_admitted();
    } else {
      goes_on = await_answer();
    }
  }
  return false;
}

bool LoginMachine::connect_when_admitted() {
  const core::Time now = task_.now();
  const bool is_paused = pool_.paused(now);
  if (is_stopped_ || (is_paused && plan_.is_optional()) || !has_tries()) {
    refuse(kNoBackendForLogin);
    return true;
  }
  if (now < awaits_logouts_until_ && account().links.census().leaving > 0) not_before_ = now + kLogoutLag;
  if (is_paused || now < not_before_) {
    admission_.restart_clock(core::kNever);
    task_.wake_by(is_paused ? pool_.pool().state->paused_until.load() : not_before_);
    return false;
  }

  LoginAdmission::Decision decision{.is_granted = admission_.may_connect()};
  if (!decision.is_granted) {
    const bool has_backend = !pool_.balancer().next_candidates(round_.demand(), Balancer::LastResort::yes).empty();
    decision = has_backend ? admission_.ask_to_connect(credentials_.needs_proof())
                           : LoginAdmission::Decision{.refusal = kNoBackendForLogin};
  }
  if (decision.refusal) refuse(*decision.refusal);
  if (decision.is_granted && prepare_last_try()) connect();
  return decision.is_granted || decision.refusal;
}

// A link that can be done without leaves the last try to one that cannot.
bool LoginMachine::has_tries() const { return credentials_.tries().left > (plan_.is_optional() ? 1 : 0); }

// The earlier tries may have met a full registry, and the last should not. So a link logs out first, and where there is
// none, the registry gets time to make room by itself.
bool LoginMachine::prepare_last_try() {
  const PasswordTries::Tries tries = credentials_.tries();
  is_last_try_ = tries.left == 1;
  if (!is_last_try_) return true;
  LinkBudget& budget = account().links;
  const core::Time now = task_.now();
  const core::Time freed_at = budget.freed_at();
  const bool has_room = freed_at > tries.last_used_at && freed_at > budget.forgotten_at() + kLogoutLag;
  const bool is_round_over = round_.tried() > 0 && !round_.has_untried_backend();
  if (!has_room && budget.census().sessions() == 0 && !plan_.is_from_client() && !is_round_over) {
    not_before_ = tries.last_used_at + kBeforeLastTry;
    // Nobody waits for a mirror, and a round that is under way may yet find a sound backend.
    const bool may_wait = round_.tried() > 0 || pool_.pool().is_mirror();
    if (now < not_before_ && (!may_wait || pool_.pool().is_replica())) refuse(kNoBackendForLogin);
    return now >= not_before_;
  }
  if (round_.tried() > 0 && result() != LoginResult::full) return true;
  not_before_ = freed_at + kLogoutLag;
  if (!has_room && plan_.purpose != LoginPurpose::new_session && budget.census().sessions() > 0) {
    budget.lower(now);
    budget.reclaim_one(now);
    not_before_ = now + kLogoutLag;
    round_.restart();
  }
  return now >= not_before_;
}

void LoginMachine::connect() {
  WorkerBackend* backend = round_.take_next_backend(may_be_wrong_password());
  if (backend == nullptr) return end_round();
  awaits_logouts_until_ = {};
  const core::Duration timeout =
      round_.has_untried_backend() ? pool_.greeting_timeout_for(*backend) : pool_.pool().longest_silence();
  link_ = std::make_unique<Link>(task_.scheduler(), pools_.dialer, pool_, *backend, credentials_.identity().registrar,
                                 plan_.client, timeout, static_cast<LinkOwner&>(*this));
  backend->health().note_sent(*link_->health_record(), epp::Class::session, pool_.settings(), task_.now());
  state_ = State::connecting;
}

bool LoginMachine::await_greeting() {
  if (link_->state() == Link::State::connecting) return false;
  state_ = State::greeted;
  return true;
}

bool LoginMachine::send_when_admitted() {
  if (link_->state() == Link::State::closed) {
    end_unsent_attempt();
    return true;
  }
  const LoginAdmission::Decision decision = admission_.ask_to_send();
  if (decision.refusal) {
    refuse(*decision.refusal);
    return true;
  }
  // Other logins have used up tries since this one connected, so it has made no room.
  if (credentials_.tries().left == 1 && !is_last_try_) {
    admission_.end_attempt();
    drop_link();
    state_ = State::held;
    restart_round(task_.now());
    return true;
  }
  if (!decision.is_granted || !credentials_.prepare_to_send(task_)) return false;
  credentials_.is_barred() ? refuse(kNoBackendForLogin) : send();
  return true;
}

void LoginMachine::send() {
  EPPGATE_INVARIANT(!changes_password() || delivery_ == Delivery::not_sent);
  const bool is_repeat = !frame_.bytes.empty() && plan_.is_from_client();
  frame_ = credentials_.write(negotiate());
  request_.prepare({frame_.bytes.view(), epp::Verb::login, frame_.kind, frame_.transaction}, &task_);
  if (is_repeat) request_.take_alias();
  link_->send(request_);
  state_ = State::in_flight;
}

epp::Services LoginMachine::negotiate() {
  const Identity& identity = credentials_.identity();
  const std::string greeting = link_->take_first_frame();
  PoolState& state = *pool_.pool().state;
  const std::vector<std::string>& hidden = pools_.topology().greeting().hide;
  const auto common = state.services();
  epp::Services offer = common ? *common : epp::read_greeting(greeting).value_or(epp::Greeting{}).services;
  offer.remove_uris(hidden);
  for (const auto* uris : {&identity.terms->services.objects, &identity.terms->services.extensions}) {
    for (const std::string& uri : *uris) {
      const bool is_ours = std::ranges::count(pools_.topology().own_extensions(), uri) != 0;
      if (offer.offers(uri) || is_ours || !state.warned_of.add(uri)) continue;
      log::warning({.registrar = identity.registrar, .pool = pool_.pool().name()},
                   "pool {}: {} asks for {}, which is dropped from every login since {}", pool_.pool().name(),
                   identity.registrar, uri,
                   std::ranges::count(hidden, uri) != 0 ? "greeting.hide lists it" : "a backend's greeting lacks it");
    }
  }
  return offer;
}

LinkOwner::LinkFate LoginMachine::on_result(const Link& /*link*/, UpstreamRequest& request) {
  const RequestResult& answer = request.result();
  if (answer.outcome == Outcome::replied) pool_.note_login(epp::is_success(answer.code) ? "accepted" : "refused");
  request.finish();
  return LinkFate::keep;
}

bool LoginMachine::await_answer() {
  if (!request_.is_done()) return false;
  delivery_ = std::max(delivery_, request_.delivery());
  end_attempt(request_.result());
  return true;
}

// A full backend may say so in place of its greeting.
void LoginMachine::end_unsent_attempt() {
  const bool is_full = epp::read_reply_head(link_->take_first_frame()).code == epp::Code::session_limit;
  RequestResult answer;
  answer.set_own({.code = is_full ? epp::Code::session_limit : epp::Code::failed});
  end_attempt(answer);
}

void LoginMachine::end_attempt(const RequestResult& answer) {
  admission_.end_attempt();
  WorkerBackend& backend = link_->backend();
  const LoginVerdict verdict = classify_login(answer, credentials_.evidence(), account().links.census().sessions() > 0);
  credentials_.end_try(verdict.result == LoginResult::bad_credentials || is_unexplained(answer, verdict));
  const bool is_conclusive = verdict.result == LoginResult::accepted || verdict.result == LoginResult::bad_credentials;
  round_.note_answer(answer, verdict, is_conclusive || changes_password());
  if (is_conclusive) {
    backend.health().note_success(*link_->health_record(), kLoginWork, pool_.settings(), task_.now());
    round_.blame_failed_backends(true);
    if (verdict.result == LoginResult::accepted) account().logins.reset();
    return finish();
  }

  std::string cause = link_->close_cause();
  if (answer.outcome == Outcome::replied) {
    const std::string& registrar = credentials_.identity().registrar;
    log::warning(backend.shared->log_fields(registrar), "{}: the login of {} got {}", backend.shared->title, registrar,
                 epp::number_of(answer.code));
    cause = "it answered " + std::to_string(epp::number_of(answer.code));
  }
  if (verdict.result != LoginResult::full)
    round_.note_failed_backend(backend, link_->health_record(), link_->opened_at(), std::move(cause));
  drop_link();
  state_ = State::held;
  // What may be a wrong password is tried on only two backends, and a change of password is sent only once.
  if ((may_be_wrong_password() && round_.tried() > 1) || changes_password() || !has_tries()) end_round();
}

void LoginMachine::drop_link() {
  if (link_ && request_.state() == UpstreamRequest::State::unplaced)
    link_->backend().health().note_unsent_login(*link_->health_record(), task_.now());
  link_.reset();
  request_.reset();
}

bool LoginMachine::may_be_wrong_password() const {
  return round_.verdict().is_guess && credentials_.evidence() != CredentialStore::Evidence::same_password;
}

void LoginMachine::end_round() {
  if (round_.tried() == 0) return refuse(kNoBackendForLogin);
  const RequestResult& answer = round_.answer();
  const bool is_full = result() == LoginResult::full;
  const bool was_answered = answer.outcome == Outcome::replied;
  const bool tried_all = !plan_.is_optional() || !round_.has_untried_backend();
  if (plan_.is_optional()) round_.blame_failed_backends(false);
  if (is_full && tried_all && make_room()) return;

  // A change of password goes to one backend, and says nothing of the others.
  const bool has_failed_everywhere = changes_password() ? !round_.has_untried_backend() : tried_all;
  LoginGate& gate = account().logins;
  if (is_full && !plan_.is_optional()) {
    const bool may_be_wrong = round_.verdict().is_guess && (account().links.census().sessions() == 0 ||
                                                            (plan_.is_from_client() && may_be_wrong_password()));
    gate.note_failure(may_be_wrong ? LoginGate::Failure::perhaps_full : LoginGate::Failure::full,
                      plan_.is_from_client(), task_.now());
  } else if (!is_full && has_failed_everywhere &&
             (!plan_.is_from_client() || !was_answered || epp::is_server_error(answer.code))) {
    gate.note_failure(LoginGate::Failure::trouble, plan_.is_from_client(), task_.now());
  }

  const bool is_unknown = changes_password() && answer.outcome == Outcome::unknown;
  if (is_unknown || (was_answered && answer.code != epp::Code::failed_closing)) return finish();
  if (answer.code == epp::Code::session_limit) {
    round_.replace_answer({answer.code, kRegistryIsFull.reason});
  } else if (frame_.bytes.empty()) {
    round_.replace_answer({.reason = kNoBackendForLogin.reason});
  } else {
    round_.replace_answer({.reason = "the registry failed the login and closed its connection"});
  }
  finish();
}

// Every backend is full. True if the login will be tried again.
bool LoginMachine::make_room() {
  LinkBudget& budget = account().links;
  const core::Time now = task_.now();
  if (plan_.is_optional()) {
    budget.lower(now);
    return false;
  }
  const bool may_repeat = !changes_password() && has_tries() && rounds_ < (may_be_wrong_password() ? 2 : kMostRounds);
  const bool saw_logout = budget.freed_at() + kLogoutLag > round_.began_at();
  const bool had_room =
      budget.peak_since(admission_.registry_permit()) <= lowered_to_ && budget.forgotten_at() < lowered_at_;
  // Room was made, no other login took it, and no logout can be lagging.
  if (had_room && !saw_logout) {
    const bool hung_up = round_.answer().outcome == Outcome::unknown;  // which then did not mean that it is full
    budget.restore(hung_up ? core::kNever : now + kAfterMakingRoomInVain);
    return false;
  }
  // One session too many is the registrar's own affair, and costs its other sessions nothing.
  const std::size_t lowered = plan_.purpose == LoginPurpose::new_session || had_room ? 0 : budget.lower(now);
  if (!may_repeat) return false;
  if (lowered > 0) {
    lowered_to_ = lowered;
    lowered_at_ = now;
    admission_.give_back_registry_permit();
    restart_round(now);
    return true;
  }
  if (!saw_logout && budget.census().leaving == 0) return false;
  awaits_logouts_until_ = round_.began_at() + 2 * pool_.settings().timeout;
  restart_round(now + kLogoutLag);
  return true;
}

void LoginMachine::restart_round(core::Time when) {
  not_before_ = when;
  admission_.restart_clock(when);
  ++rounds_;
  round_.restart();
}

void LoginMachine::refuse(const LoginRefusal& refusal) {
  admission_.end_attempt();
  drop_link();
  round_.refuse(refusal);
  finish();
}

void LoginMachine::finish() {
  state_ = State::done;
  credentials_.learn_from(result(), answer());
}

}  // namespace eppgate::upstream
