#include "gateway/upstream/links/link_pool.h"

#include <algorithm>
#include <utility>

#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxFruitlessLogins = 8;
constexpr core::Duration kLeastTenure = 250ms;
constexpr core::Duration kRecentSignOfLife = 1s;

// A recalled link serves for a while first, or channels that take turns would do nothing but log in.
core::Time end_of_tenure(const Link& link, const config::Pool& settings) {
  const core::Duration login_time = link.logged_in_at() - link.opened_at();
  return link.logged_in_at() + std::min(std::max(kLeastTenure, 2 * login_time), settings.timeout / 2);
}

// A link stays with a backend that is down if there is no other, but it is not trusted with a transform unasked.
bool must_show_life(const Link& link, core::Time now) {
  const BackendHealth& health = link.backend().health();
  return health.reachability() == BackendHealth::State::down &&
         link.last_heard_at() < std::max(health.down_since(), now - kRecentSignOfLife);
}

}  // namespace

LinkPool::LinkPool(PoolManager& pools, WorkerPool& pool, Identity identity)
    : Task(pools.scheduler()),
      pools_(pools),
      pool_(pool),
      queue_(*this, pool),
      batcher_(pool),
      identity_(std::move(identity)),
      retry_policy_(pool, identity_.registrar) {}

void LinkPool::on_unused() { wake(); }

void LinkPool::keep(std::unique_ptr<Link> link, Places places) {
  link->enter_service(*this, *this, std::move(places));
  links_.push_back(std::move(link));
  queue_.note_progress();
  wake();
}

void LinkPool::submit(Request& request) {
  request.link_pool = this;
  request.sequence = ++submitted_;
  pool_.earn_retry();
  enqueue(request);
}

void LinkPool::enqueue(Request& request) {
  if (request.sender == Request::Sender::silent) has_silent_senders_ = true;
  queue_.push(request);
  wake();
}

void LinkPool::note_silent_sender(Request& request) {
  if (request.sender != Request::Sender::waiting) return;
  request.sender = Request::Sender::silent;
  has_silent_senders_ = true;
  wake();
}

void LinkPool::recall(Request& request) {
  request.sender = Request::Sender::ended;
  if (request.has_left()) return;
  cancel(request);
  request.fail(epp::Code::failed_closing, kSessionEnded);
  finish(request);
}

void LinkPool::cancel(Request& request) {
  request.turn.reset();
  if (request.batch != nullptr) return request.batch->forget(request);
  request.link != nullptr ? request.link->forget(request) : queue_.remove(request);
  wake();
}

void LinkPool::on_result(Link& link, Request& request) {
  if (!queue_.empty()) wake();
  const bool timed_out = request.outcome == Outcome::unknown && request.loss == Loss::timed_out;
  if (!timed_out || pool_.balancer().has_alternative(link.backend(), demand_of(request))) queue_.note_progress();
  if (request.message.verb == epp::Verb::logout) {
    if (request.code != epp::Code::goodbye) request.succeed(epp::Code::goodbye);
    return finish(request);
  }
  const bool was_forgotten = request.code == epp::Code::use_error && retry_policy_.note_use_error(link, request, now());
  if (was_forgotten) link.retire();
  if (request.is_answered() && !was_forgotten) fruitless_logins_ = 0;
  if (batcher_.owns(request)) return conclude_merged(request);
  if (epp::is_success(request.code)) return finish(request);

  // A replica's primary is the surer place to ask again.
  const auto how =
      request.fallback != nullptr ? RetryPolicy::Repeat::no : retry_policy_.decide(request, was_forgotten, now());
  const bool never_left = request.outcome == Outcome::failed;
  if (how != RetryPolicy::Repeat::no && (never_left || pool_.spend_retry())) return repeat(request, how);
  if (!request.is_answered()) give_up(request);
  finish(request);
}

void LinkPool::give_up(Request& request) {
  if (request.outcome == Outcome::failed) {
    request.fail(epp::Code::failed, kNoBackend);
  } else if (request.outcome == Outcome::replied) {
    request.fail(epp::Code::failed, "the registry failed the command and closed its connection");
  } else if (request.message.kind == epp::Class::transform) {
    pool_.unknown_outcomes.add();
  } else {
    request.fail(epp::Code::failed, "the registry did not answer");
  }
}

// Going singly is no retry of a member's own, since the registry has not seen that.
void LinkPool::conclude_merged(const Request& merged) {
  const bool is_answered = merged.is_answered();
  for (Request* member : batcher_.conclude(merged, now())) {
    if (member->outcome == Outcome::pending && member->sender == Request::Sender::ended)
      member->fail(epp::Code::failed_closing, kSessionEnded);
    if (member->outcome != Outcome::pending) {
      finish(*member);
      continue;
    }
    if (!is_answered) avoid_last_backend(*member);
    enqueue(*member);
  }
}

void LinkPool::avoid_last_backend(Request& request) {
  const Demand demand = demand_of(request).with_login();
  // One forgotten session says nothing of its backend.
  if (request.code != epp::Code::use_error || request.attempts > 1) request.avoid.push_back(request.backend);
  while (!request.avoid.empty() && !pool_.balancer().has_candidate(demand, request.avoid))
    request.avoid.erase(request.avoid.begin());
}

void LinkPool::repeat(Request& request, RetryPolicy::Repeat how) {
  if (request.outcome != Outcome::failed) request.take_alias();
  if (how == RetryPolicy::Repeat::counted) ++request.retries;
  avoid_last_backend(request);
  request.turn.reset();
  request.prepare_again();
  enqueue(request);
}

void LinkPool::finish(Request& request) {
  request.turn.reset();
  const bool has_failed =
      request.outcome != Outcome::replied || request.code >= epp::Code::failed || request.code == epp::Code::use_error;
  if (request.fallback != nullptr && has_failed && request.sender != Request::Sender::ended) {
    if (request.attempts > 0) request.take_alias();
    request.prepare_again();
    request.avoid.clear();
    return std::exchange(request.fallback, nullptr)->submit(request);
  }
  if (request.outcome == Outcome::unknown || request.ends_session) on_session_lost();
  request.owner->wake();
}

void LinkPool::fail(const std::vector<Request*>& requests, const Relogin::Failure& failure) {
  for (Request* request : requests) {
    request->fail(failure.code, failure.reason, failure.outcome);
    finish(*request);
  }
}

void LinkPool::fail_queue(const Relogin::Failure& failure) { fail(queue_.take_all(), failure); }

void LinkPool::run() {
  for (const auto& link : links_) tend(*link);
  std::erase_if(links_, [](const auto& link) { return link->state() == Link::State::closed; });
  if (relogin_) advance_relogin();
  if (pool_.paused(now())) {
    queue_.stop_clock();
    wake_by(pool_.pool().state->paused_until);
  } else if (!queue_.empty()) {
    serve_queue();
  }
  if (has_silent_senders_) drop_held_requests();
  if (!is_used() && links_.empty() && !relogin_) pools_.remove(*this);
}

void LinkPool::tend(Link& link) {
  const config::Pool& settings = pool_.settings();
  if (link.takes_commands()) {
    core::Time end = end_of(link);
    if (link.is_recalled()) {
      end = std::min(end, end_of_tenure(link, settings));
      fruitless_logins_ = 0;
    }
    if (now() >= end || pool_.balancer().should_leave(link.backend(), identity_.registrar, now())) {
      link.retire();
    } else {
      if (link.in_flight() == 0 && now() >= link.last_sent_at() + settings.keep_alive && !pool_.paused(now()))
        link.send_hello(settings.timeout);
      const core::Time next_hello = link.last_sent_at() + settings.keep_alive;
      wake_by(std::min(end, next_hello > now() ? next_hello : now() + settings.keep_alive));
    }
  }
  wake_by(link.tend());
}

std::size_t LinkPool::room_for(const Request& request) const {
  std::size_t room = 0;
  for (const auto& link : links_) {
    if (suits(*link, request)) room += link->room_for(request.message.kind);
  }
  return room;
}

void LinkPool::serve_queue() {
  if (pool_.settings().max_in_flight != config::kUnlimited) {
    fail(queue_.take_turns(room_for(queue_.front()), identity_),
         {.reason = "too many of your commands are waiting; this one was not sent"});
  }
  dispatch();
  // Commands and logins have deadlines of their own.
  const auto is_awaited = [](const auto& link) { return link->takes_commands() && link->is_awaited(); };
  const bool waits_for_login = relogin_ && std::ranges::none_of(links_, is_awaited);
  if (!queue_.empty() && (waits_for_login || waits_for_itself(queue_.front()))) {
    queue_.stop_clock();
  } else {
    fail(queue_.take_overdue(), {.reason = "the registry is too busy; the command was not sent"});
  }
  if (!relogin_) open_link_if_needed();
}

void LinkPool::dispatch() {
  const bool needs_turn = pool_.settings().max_in_flight != config::kUnlimited;
  std::size_t sent = 0;
  CheckBatch* batch = nullptr;
  for (Request* request : queue_.requests()) {
    Link* link = choose_link(*request, queue_.size() - sent);
    if (link == nullptr || (needs_turn && !(request->turn && request->turn->granted()))) break;
    if (request->message.kind == epp::Class::transform && must_show_life(*link, now())) {
      if (link->in_flight() == 0) link->send_hello(pool_.patience_with(link->backend()));
      wake_by(link->tend());
      break;
    }
    batch = request->check ? gather_checks(queue_.requests().subspan(sent)) : nullptr;
    link->send(batch != nullptr ? batch->merged() : *request);
    ++sent;
    if (batch != nullptr) break;
  }
  if (sent == 0) return;
  wake_by(now() + pool_.settings().timeout);
  queue_.pop_front(sent);
  queue_.note_progress();
  if (batch == nullptr) return;
  for (Request* member : batch->members()) queue_.remove(*member);
  wake();  // the turns that members gave up may be for others
}

CheckBatch* LinkPool::gather_checks(std::span<Request* const> waiting) {
  if (is_dedicated() || !batcher_.is_on(now()) || waiting.size() < 2) return nullptr;
  const auto& turn = waiting[1]->turn;
  const bool lacks_turn = pool_.settings().max_in_flight != config::kUnlimited && !(turn && turn->granted());
  return lacks_turn || room_for(*waiting[0]) <= 1 ? batcher_.gather(waiting) : nullptr;
}

void LinkPool::drop_held_requests() {
  const auto is_silent = [](const Request* request) { return request->sender == Request::Sender::silent; };
  has_silent_senders_ = std::ranges::any_of(queue_.requests(), is_silent);
  if (!has_silent_senders_) return;
  // A client that half closes at once must not lose its commands to the time that they need themselves.
  const bool is_logging_in = relogin_ && !relogin_->procedure().is_held() && !has_link_for_first();
  std::vector<Request*> held;
  for (Request* request : queue_.requests()) {
    if (is_silent(request) && (pool_.paused(now()) || !(is_logging_in || waits_for_itself(*request))))
      held.push_back(request);
  }
  for (Request* request : held) recall(*request);
}

bool LinkPool::suits(const Link& link, const Request& request) const {
  if (request.message.verb == epp::Verb::logout) return link.takes_commands();
  return link.takes_commands() && !request.avoids(&link.backend()) &&
         !pool_.balancer().should_avoid(link.backend(), demand_of(request));
}

bool LinkPool::has_link_for_first() const {
  return std::ranges::any_of(links_, [this](const auto& link) { return suits(*link, queue_.front()); });
}

void LinkPool::start_relogin(LoginProcedure::Plan plan) {
  if (plan.purpose == LoginProcedure::Purpose::relogin) {
    const bool is_flooding = fruitless_logins_ >= kMaxFruitlessLogins + pool_.balancer().backends().size();
    if (is_flooding && now() < fruitless_backoff_.until()) return fail_queue({.reason = kNoBackend});
    if (is_flooding) fruitless_backoff_.note_failure(now());
    const Request& first = queue_.front();
    plan.first_use = first.message.kind;
    plan.is_for_repeat = first.attempts > 0;
    plan.unwanted.insert(plan.unwanted.end(), first.avoid.begin(), first.avoid.end());
  }
  plan.registrar = identity_.registrar;
  plan.account = identity_.account;
  plan.weight = identity_.weight;
  relogin_ = std::make_unique<Relogin>(pools_, pool_, identity_, std::move(plan), *this);
  advance_relogin();
}

void LinkPool::stop_relogin() {
  if (relogin_) relogin_->procedure().stop();
}

void LinkPool::advance_relogin() {
  const LoginProcedure& procedure = relogin_->procedure();
  const bool is_for_queue = procedure.purpose() == LoginProcedure::Purpose::relogin;
  const bool is_superfluous = is_for_queue && procedure.is_held() && (queue_.empty() || has_link_for_first());
  if (is_superfluous || (!is_used() && !procedure.has_left())) return relogin_.reset();
  if (!relogin_->advance()) return;
  const std::unique_ptr<Relogin> ended = std::move(relogin_);
  if (is_for_queue && !ended->failure()) ++fruitless_logins_;
  // Whatever it brought is the best that can be had.
  if (is_for_queue) {
    for (Request* request : queue_.requests()) {
      if (ended->failure() || request->avoids(procedure.backend())) request->avoid.clear();
    }
  }
  on_relogin_ended(*ended);
}

void LinkPool::on_relogin_ended(Relogin& relogin) {
  LoginProcedure& procedure = relogin.procedure();
  if (!relogin.failure()) return keep(procedure.take_link(), procedure.take_places());
  if (procedure.purpose() == LoginProcedure::Purpose::relogin && !queue_.empty() && !has_link_for_first())
    fail_queue(*relogin.failure());
  if (!queue_.empty()) wake();
}

}  // namespace eppgate::upstream
