#include "gateway/upstream/login/login_procedure.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;
using Need = LinkBudget::Need;

// A registry may answer a logout a moment before it stops counting that session.
constexpr core::Duration kLogoutLag = 250ms;
constexpr std::size_t kMostRounds = 8;
constexpr core::Duration kAfterMakingRoomInVain = 10s;

constexpr std::string_view kNoBackendReason = "no registry backend is available";
constexpr std::string_view kFullReason = "the registry allows this registrar no more sessions";
constexpr std::string_view kBusyReason = "the registry is too busy";
constexpr std::string_view kTroubleReason = "the registry is failing logins";

}  // namespace

LoginProcedure::LoginProcedure(PoolManager& pools, WorkerPool& pool, Plan plan, core::Task& task)
    : pools_(pools), pool_(pool), plan_(std::move(plan)), task_(task), waiting_since_(task.now()) {}

LoginProcedure::Status LoginProcedure::advance(CredentialStore::Evidence evidence, bool needs_proof) {
  evidence_ = evidence;
  while (!is_done_) {
    if (!attempt_) {
      if (wait_for_start(needs_proof)) return Status::held;
      if (!is_done_) dial_next();
      continue;
    }
    const LoginAttempt::Status status = attempt_->advance();
    if (status == LoginAttempt::Status::greeted && take_turn()) return Status::greeted;
    if (is_done_) break;
    if (status != LoginAttempt::Status::ended) return Status::working;
    end_attempt();
  }
  return Status::done;
}

// False once it may dial, or has given up.
bool LoginProcedure::wait_for_start(bool needs_proof) {
  const core::Time now = task_.now();
  const bool is_paused = pool_.paused(now);
  const bool is_patient = awaits_logouts_ && now < round_began_at_ + 2 * pool_.settings().timeout;
  if (is_patient && plan_.account->links.census().leaving > 0) not_before_ = now + kLogoutLag;
  if (is_stopped_ || (is_paused && plan_.purpose == Purpose::extra_link)) {
    give_up(LoginResult::trouble, epp::Code::failed, kNoBackendReason);
  } else if (is_paused || now < not_before_) {
    waiting_since_ = core::kNever;
    task_.wake_by(is_paused ? pool_.pool().state->paused_until.load() : not_before_);
    return true;
  }
  waiting_since_ = std::min(waiting_since_, now);
  if (is_done_ || pass_) return false;
  if (pool_.balancer().next_candidates(demand(), Balancer::LastResort::yes).empty()) {
    give_up(LoginResult::trouble, epp::Code::failed, kNoBackendReason);
  } else if (plan_.account->logins.is_closed(now)) {
    give_up(LoginResult::trouble, epp::Code::failed, kTroubleReason);
  } else {
    const Need need = plan_.purpose == Purpose::extra_link ? Need::optional : Need::essential;
    const Need at_registry = plan_.purpose == Purpose::new_session ? Need::new_session : need;
    if ((plan_.worker_budget == nullptr || take_place(*plan_.worker_budget, need, places_.on_worker)) &&
        take_place(plan_.account->links, at_registry, places_.at_registry) && pass_gate(needs_proof))
      return false;
  }
  return !is_done_;
}

// It waits for as long as places change hands. A link must both finish its commands and log out, so that gets twice the
// time; other logins have deadlines of their own.
bool LoginProcedure::take_place(LinkBudget& budget, Need need, std::unique_ptr<LinkPermit>& place) {
  if (!place) place = budget.request(need, task_);
  if (place && place->is_granted()) return true;
  if (budget.census().logging_in > 0) waiting_since_ = task_.now();
  const core::Time deadline = std::max(waiting_since_, budget.changed_at()) + 2 * pool_.settings().queue_timeout;
  if (!place || task_.now() >= deadline) {
    give_up(LoginResult::full, epp::Code::failed, kBusyReason);
  } else {
    task_.wake_by(deadline);
  }
  return false;
}

bool LoginProcedure::pass_gate(bool needs_proof) {
  LoginGate::Decision answer =
      plan_.account->logins.apply({.from_client = is_from_client(),
                                   .needs_proof = needs_proof,
                                   .can_wait = !pool_.pool().is_replica(),  // its primary can answer sooner
                                   .arrived_at = waiting_since_,
                                   .gives_up_at = waiting_since_ + pool_.settings().queue_timeout,
                                   .room_made_at = plan_.account->links.freed_at()},
                                  task_);
  pass_ = std::move(answer.pass);
  if (answer.refusal == LoginGate::Failure::trouble) {
    give_up(LoginResult::trouble, epp::Code::failed, kTroubleReason);
  } else if (!pass_ && plan_.purpose == Purpose::extra_link) {
    give_up(LoginResult::trouble, epp::Code::failed, kBusyReason);
  } else if (answer.refusal) {
    give_up(LoginResult::full, epp::Code::session_limit, kFullReason);
  } else {
    task_.wake_by(answer.retry_at);
  }
  return pass_ != nullptr;
}

// It waits for as long as the line moves.
bool LoginProcedure::take_turn() {
  if (pool_.settings().max_in_flight == config::kUnlimited) return true;
  FairQueue& fair_queue = pool_.pool().state->fair_queue;
  const bool is_new = !turn_;
  if (is_new) turn_ = fair_queue.enter(plan_.registrar, plan_.weight, config::kUnlimited, task_);
  if (turn_->granted()) return true;
  const std::uint64_t grants = fair_queue.grants();
  if (std::exchange(grants_seen_, grants) != grants || is_new) waiting_since_ = task_.now();
  const core::Time deadline = waiting_since_ + pool_.settings().queue_timeout;
  if (task_.now() < deadline) {
    task_.wake_by(deadline);
    return false;
  }
  turn_.reset();
  attempt_.reset();
  give_up(LoginResult::trouble, epp::Code::failed, kBusyReason);
  return false;
}

WorkerBackend* LoginProcedure::next_backend() {
  using LastResort = Balancer::LastResort;
  Balancer& balancer = pool_.balancer();
  if (may_be_wrong_password()) {
    // The least loaded would be the same in every round.
    const auto& others = balancer.next_candidates(demand(), LastResort::no, tried_);
    return others.empty() ? nullptr : others[task_.scheduler().random_below(others.size())];
  }
  BackendList excluded = plan_.unwanted;
  excluded.insert(excluded.end(), tried_.begin(), tried_.end());
  WorkerBackend* wanted = balancer.next_for_login(demand(), LastResort::yes, excluded);
  // A backend that is merely unwanted still comes before a backup or an ejected one.
  if (std::ranges::count(balancer.next_candidates(demand(), LastResort::yes), wanted) != 0) return wanted;
  if (plan_.purpose == Purpose::extra_link) return nullptr;
  // An ejected backend is better than none, but another's being full is no reason to risk one.
  return balancer.next_for_login(demand(), verdict_.result == LoginResult::full ? LastResort::no : LastResort::yes,
                                 tried_);
}

void LoginProcedure::dial_next() {
  WorkerBackend* backend = next_backend();
  if (backend == nullptr) return end_round();
  if (tried_.empty()) round_began_at_ = task_.now();
  awaits_logouts_ = false;
  tried_.push_back(backend);
  const bool has_another = pool_.balancer().has_candidate(demand(), tried_);
  const core::Duration patience = has_another ? pool_.patience_with(*backend) : pool_.pool().longest_silence();
  attempt_ =
      std::make_unique<LoginAttempt>(pools_.dialer, pool_, *backend, plan_.registrar, plan_.client, patience, task_);
}

epp::Services LoginProcedure::negotiate(const epp::Services& asked) {
  const std::string greeting = attempt_->link().take_first_frame();
  PoolState& state = *pool_.pool().state;
  const std::vector<std::string>& hidden = pools_.topology().greeting().hide;
  const auto common = state.services();
  epp::Services offer = common ? *common : epp::read_greeting(greeting).value_or(epp::Greeting{}).services;
  offer.remove_uris(hidden);
  for (const auto* uris : {&asked.objects, &asked.extensions}) {
    for (const std::string& uri : *uris) {
      const bool is_ours = std::ranges::count(pools_.topology().own_extensions(), uri) != 0;
      if (offer.offers(uri) || is_ours || !state.warned_of.add(uri)) continue;
      log::warning({.registrar = plan_.registrar, .pool = pool_.pool().name()},
                   "pool {}: {} asks for {}, which is dropped from every login since {}", pool_.pool().name(),
                   plan_.registrar, uri,
                   std::ranges::count(hidden, uri) != 0 ? "greeting.hide lists it" : "a backend's greeting lacks it");
    }
  }
  return offer;
}

void LoginProcedure::send(core::Secret frame, epp::Class kind, std::string_view transaction) {
  changes_password_ = kind == epp::Class::transform;
  attempt_->send(std::move(frame), kind, transaction, was_sent_ && is_from_client());
  was_sent_ = true;
}

void LoginProcedure::end_attempt() {
  turn_.reset();
  Request& login = attempt_->login();
  Link& link = attempt_->link();
  const LoginVerdict verdict = classify_login(login, evidence_, plan_.account->links.census().sessions() > 0);
  const bool is_conclusive = verdict.result == LoginResult::accepted || verdict.result == LoginResult::bad_credentials;
  // Of a round that fails, the client hears that the registry is full, or else the last thing that it said.
  const bool tells_more = verdict_.result != LoginResult::full &&
                          (login.outcome == Outcome::replied || answer_.outcome != Outcome::replied);
  answer_.backend = login.backend;
  answer_.backend_time += login.backend_time;
  if (is_conclusive || verdict.result == LoginResult::full || changes_password_ || tells_more) {
    verdict_ = verdict;
    answer_.outcome = login.outcome;
    answer_.code = login.code;
    answer_.ends_session = login.ends_session;
    answer_.reply = std::move(login.reply);
  }
  if (is_conclusive) {
    link.backend().health().note_success(*link.health_record(), kLoginWork, pool_.settings(), task_.now());
    blame_failed_backends(true);
    if (verdict.result == LoginResult::accepted) plan_.account->logins.reset();
    is_done_ = true;
    return;
  }
  const std::string cause = attempt_->describe_failure();
  if (login.outcome == Outcome::replied) {
    log::warning(link.backend().shared->log_fields(plan_.registrar), "{}: the login of {} got {}",
                 link.backend().shared->title, plan_.registrar, epp::number_of(login.code));
  }
  if (verdict.result != LoginResult::full)
    failed_.push_back({&link.backend(), link.health_record(), link.opened_at(), cause});
  attempt_.reset();
  // What may be a wrong password is tried on only two backends, and a change of password is sent only once.
  if ((may_be_wrong_password() && tried_.size() > 1) || changes_password_) end_round();
}

bool LoginProcedure::may_be_wrong_password() const {
  return verdict_.is_guess && evidence_ != CredentialStore::Evidence::same_password;
}

// A login that fails everywhere says nothing about any one backend.
void LoginProcedure::blame_failed_backends(bool another_served) {
  for (const FailedAttempt& each : std::exchange(failed_, {})) {
    const bool has_alternative = another_served || pool_.balancer().has_candidate(demand(), tried_);
    if (has_alternative)
      pool_.note_failure(*each.backend, *each.record, {kLoginWork, each.at, each.cause, true}, task_.now());
  }
}

void LoginProcedure::end_round() {
  if (tried_.empty()) return give_up(LoginResult::trouble, epp::Code::failed, kNoBackendReason);
  const bool is_full = verdict_.result == LoginResult::full;
  const bool was_answered = answer_.outcome == Outcome::replied;
  const bool tried_all = plan_.purpose != Purpose::extra_link || !pool_.balancer().has_candidate(demand(), tried_);
  if (plan_.purpose == Purpose::extra_link) blame_failed_backends(false);
  if (is_full && tried_all && make_room()) return;

  LoginGate& gate = plan_.account->logins;
  if (is_full && plan_.purpose != Purpose::extra_link) {
    const bool may_be_wrong = verdict_.is_guess && plan_.account->links.census().sessions() == 0;
    gate.note_failure(may_be_wrong ? LoginGate::Failure::perhaps_full : LoginGate::Failure::full, is_from_client(),
                      task_.now());
  } else if (!is_full && tried_all && (!is_from_client() || !was_answered || epp::is_server_error(answer_.code))) {
    gate.note_failure(LoginGate::Failure::trouble, is_from_client(), task_.now());
  }

  is_done_ = true;
  if (changes_password_ && answer_.outcome == Outcome::unknown) return;
  if (was_answered && answer_.code != epp::Code::failed_closing) return;
  if (answer_.code == epp::Code::session_limit) return answer_.fail(answer_.code, kFullReason);
  answer_.fail(epp::Code::failed,
               was_sent_ ? "the registry failed the login and closed its connection" : kNoBackendReason);
}

// Every backend is full. True if the login will be tried again.
bool LoginProcedure::make_room() {
  LinkBudget& budget = plan_.account->links;
  const core::Time now = task_.now();
  if (plan_.purpose == Purpose::extra_link) {
    budget.lower(now);
    return false;
  }
  const bool may_repeat = !changes_password_ && rounds_ < (may_be_wrong_password() ? 2 : kMostRounds);
  const bool is_new_session = plan_.purpose == Purpose::new_session;
  const bool saw_logout = budget.freed_at() + kLogoutLag > round_began_at_;
  const bool had_room = budget.peak_since(*places_.at_registry) <= lowered_to_ && budget.forgotten_at() < lowered_at_;
  // Room was made, no other login took it, and no logout can be lagging.
  if (had_room && !saw_logout) {
    const bool hung_up = answer_.outcome == Outcome::unknown;  // which then did not mean that it is full
    budget.restore(hung_up ? core::kNever : now + kAfterMakingRoomInVain);
    return false;
  }
  // One session too many is the registrar's own affair, and costs its other sessions nothing.
  const std::size_t lowered = is_new_session || had_room ? 0 : budget.lower(now);
  if (!may_repeat) return false;
  if (lowered > 0) {
    lowered_to_ = lowered;
    lowered_at_ = now;
    pass_.reset();
    places_.at_registry.reset();
    restart_round(now);
    return true;
  }
  if (!saw_logout && budget.census().leaving == 0) return false;
  awaits_logouts_ = true;
  restart_round(now + kLogoutLag);
  return true;
}

void LoginProcedure::restart_round(core::Time when) {
  not_before_ = waiting_since_ = when;
  ++rounds_;
  tried_.clear();
  failed_.clear();
  verdict_ = {};
  answer_.prepare_again();
}

void LoginProcedure::give_up(LoginResult result, epp::Code code, std::string_view reason) {
  verdict_ = {result};
  answer_.fail(code, reason);
  is_done_ = true;
}

}  // namespace eppgate::upstream
