#include "gateway/upstream/links/link_pool.h"

#include <algorithm>
#include <utility>

#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;
using Interest = UpstreamRequest::Interest;

constexpr std::size_t kMaxFruitlessLogins = 8;
constexpr core::Duration kLeastTenure = 250ms;
constexpr core::Duration kRecentSignOfLife = 1s;

// A reclaimed link serves for a while first, or link pools that take turns would do nothing but log in.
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
      group_(pools.group(pool.pool().id(), identity.registrar)),
      queue_(*this, pool),
      batcher_(pool),
      identity_(std::move(identity)) {}

void LinkPool::on_unused() { wake(); }

void LinkPool::keep(std::unique_ptr<Link> link, LinkPermits permits) {
  link->enter_service(*this, *this, std::move(permits));
  links_.push_back(std::move(link));
  queue_.note_progress();
  wake();
}

void LinkPool::submit(UpstreamRequest& request) {
  request.on_submitted(*this, ++submitted_);
  pool_.earn_retry();
  enqueue(request);
}

void LinkPool::resubmit(UpstreamRequest& request, QueuePlace place) {
  request.on_submitted(*this, place.sequence);
  request.exchange_permit(std::move(place.permit));
  queue_.push(request, place.queued_at);
  wake();
}

void LinkPool::enqueue(UpstreamRequest& request) {
  if (request.interest() == Interest::half_closed) has_half_closed_clients_ = true;
  queue_.push(request, now());
  wake();
}

void LinkPool::note_half_close(UpstreamRequest& request) {
  if (request.interest() != Interest::awaited) return;
  request.note_half_close();
  has_half_closed_clients_ = true;
  wake();
}

void LinkPool::cancel(UpstreamRequest& request) {
  request.note_cancelled();
  if (request.is_in_flight()) return;
  request.fail({epp::Code::failed_closing, kSessionEnded});
  wake();
  finish(request);
}

LinkOwner::LinkFate LinkPool::on_result(const Link& link, UpstreamRequest& request) {
  const RequestResult& result = request.result();
  if (!queue_.empty()) wake();
  const bool timed_out = result.outcome == Outcome::unknown && result.loss == Loss::timed_out;
  if (!timed_out || pool_.balancer().has_alternative(link.backend(), demand_of(request))) queue_.note_progress();
  if (request.message().verb == epp::Verb::logout) {
    if (result.code != epp::Code::goodbye) request.succeed(epp::Code::goodbye);
    finish(request);
    return LinkFate::keep;
  }

  const bool has_succeeded = epp::is_success(result.code);
  RetryConditions conditions = has_succeeded ? RetryConditions{} : conditions_after(link);
  conditions.session_was_forgotten = result.code == epp::Code::use_error &&
                                     use_errors_.note_use_error(link, request, conditions.has_other_backend, now());
  if (result.is_answer() && !conditions.session_was_forgotten) fruitless_logins_ = 0;
  if (batcher_.owns(request)) {
    conclude_merged(request);
  } else if (has_succeeded) {
    finish(request);
  } else {
    retry_or_finish(request, conditions);
  }
  return conditions.session_was_forgotten ? LinkFate::retire : LinkFate::keep;
}

RetryConditions LinkPool::conditions_after(const Link& link) const {
  const Demand demand{identity_.registrar, epp::Class::query, now()};
  return {.allowed_retries = pool_.settings().retries,
          .backend_is_avoided = pool_.balancer().should_avoid(link.backend(), demand),
          .has_other_backend = pool_.balancer().has_candidate(demand, {&link.backend()})};
}

void LinkPool::retry_or_finish(UpstreamRequest& request, const RetryConditions& conditions) {
  using Step = RetryDecision::Step;
  const RetryDecision decision = decide_retry(request, conditions);
  const bool is_retry = decision.step == Step::retry_here || decision.step == Step::retry_elsewhere;
  const bool never_left = request.result().outcome == Outcome::failed;
  if (!is_retry || !(never_left || pool_.spend_retry())) {
    if (!request.result().is_answer()) give_up(request);
    return finish(request);
  }
  if (decision.step == Step::retry_elsewhere) request.avoid_last_backend();
  forgive_backends_until_one_is_left(request);
  request.prepare_retry(decision.is_counted);
  enqueue(request);
}

void LinkPool::give_up(UpstreamRequest& request) {
  const Outcome outcome = request.result().outcome;
  if (outcome == Outcome::failed) {
    request.fail({.reason = kNoBackend});
  } else if (outcome == Outcome::replied) {
    request.fail({.reason = "the registry failed the command and closed its connection"});
  } else if (request.message().kind == epp::Class::transform) {
    pool_.unknown_outcomes.add();
  } else {
    request.fail({.reason = "the registry did not answer"});
  }
}

// Going singly is no retry of a member's own, since the registry has not seen that.
void LinkPool::conclude_merged(UpstreamRequest& merged) {
  const bool is_answered = merged.result().is_answer();
  for (UpstreamRequest* member : batcher_.conclude(merged, now())) {
    const bool is_pending = member->result().outcome == Outcome::pending;
    if (is_pending && member->interest() != Interest::cancelled) {
      if (!is_answered) {
        member->avoid_last_backend();
        forgive_backends_until_one_is_left(*member);
      }
      enqueue(*member);
      continue;
    }
    if (is_pending) member->fail({epp::Code::failed_closing, kSessionEnded});
    finish(*member);
  }
}

void LinkPool::forgive_backends_until_one_is_left(UpstreamRequest& request) {
  const Demand demand = demand_of(request).with_login();
  while (!request.avoided().empty() && !pool_.balancer().has_candidate(demand, request.avoided()))
    request.forgive_first_backend();
}

void LinkPool::finish(UpstreamRequest& request) {
  if (should_fall_back(request)) return request.prepare_fallback().submit(request);
  if (request.ends_session()) on_session_lost();
  request.finish();
}

void LinkPool::fail(const std::vector<UpstreamRequest*>& requests, const RequestFailure& failure) {
  for (UpstreamRequest* request : requests) {
    request->fail(failure);
    finish(*request);
  }
}

void LinkPool::fail_queue(const RequestFailure& failure) {
  while (!queue_.empty()) fail({&queue_.front()}, failure);
}

void LinkPool::run() {
  for (const auto& link : links_) maintain(*link);
  std::erase_if(links_, [](const auto& link) { return link->state() == Link::State::closed; });
  if (relogin_) advance_relogin();
  if (pool_.paused(now()) && pool_.pool().is_replica()) fail_queue({.reason = kNoBackend});  // to its primary
  if (pool_.paused(now())) {
    queue_.stop_clock();
    queue_.give_back_permits();  // a login that is under way may be waiting for one
    wake_by(pool_.pool().state->paused_until);
  } else if (!queue_.empty()) {
    serve_queue();
  }
  if (has_half_closed_clients_) drop_held_requests();
  if (!is_used() && links_.empty() && !relogin_) end_after_turn([this] { pools_.remove(*this); });
}

void LinkPool::maintain(Link& link) {
  const config::Pool& settings = pool_.settings();
  if (link.takes_commands()) {
    core::Time end = end_of(link);
    if (link.is_reclaimed()) {
      end = std::min(end, end_of_tenure(link, settings));
      fruitless_logins_ = 0;
    }
    if (now() >= end || pool_.balancer().should_leave(link.backend(), identity_.registrar, now())) {
      link.retire();
    } else {
      // Counted from the last reply too, or slow hellos would leave no gap for a command.
      const core::Time next_hello = std::max(link.last_sent_at(), link.last_heard_at()) + settings.keep_alive;
      // A hello would take the room of a command that waits for its turn, and so its place in the line.
      if (link.in_flight() == 0 && queue_.empty() && now() >= next_hello && !pool_.paused(now()))
        link.send_hello(settings.timeout);
      wake_by(std::min(end, next_hello > now() ? next_hello : now() + settings.keep_alive));
    }
  }
  wake_by(link.apply_deadlines());
}

std::size_t LinkPool::room_for(const UpstreamRequest& request) const {
  std::size_t room = 0;
  for (const auto& link : links_) {
    if (suits(*link, request)) room += link->room_for(request);
  }
  return room;
}

void LinkPool::serve_queue() {
  if (needs_permits()) {
    fail(queue_.ask_for_permits(room_for(queue_.front()), identity_),
         {.reason = "too many of your commands are waiting; this one was not sent"});
  }
  dispatch();
  // Commands, logins and hellos have deadlines of their own.
  const auto is_awaited = [](const auto& link) { return link->takes_commands() && link->is_awaited(); };
  const auto is_being_tested = [this](const auto& link) {
    return link->takes_commands() && link->in_flight() > 0 && must_show_life(*link, now());
  };
  const bool waits_for_link =
      (relogin_ || std::ranges::any_of(links_, is_being_tested)) && std::ranges::none_of(links_, is_awaited);
  if (!queue_.empty() && (waits_for_link || waits_for_itself(queue_.front()))) {
    queue_.stop_clock();
  } else {
    fail(queue_.take_overdue(), {.reason = "the registry is too busy; the command was not sent"});
  }
  if (!relogin_) open_link_if_needed();
}

void LinkPool::dispatch() {
  const std::size_t waiting = queue_.size();
  CheckBatch* batch = nullptr;
  while (!queue_.empty() && batch == nullptr) {
    UpstreamRequest& request = queue_.front();
    Link* link = choose_link(request);
    if (link == nullptr || (needs_permits() && !request.has_granted_permit())) break;
    if (request.message().kind == epp::Class::transform && must_show_life(*link, now())) {
      if (link->in_flight() == 0) link->send_hello(pool_.greeting_timeout_for(link->backend()));
      wake_by(link->apply_deadlines());
      break;
    }
    batch = request.check() != nullptr ? gather_checks() : nullptr;
    link->send(batch != nullptr ? batch->merged() : request, queue_.size() > (batch != nullptr ? 0 : 1));
  }
  if (queue_.size() == waiting) return;
  wake_by(now() + pool_.settings().timeout);
  queue_.note_progress();
  // Those left behind may hold permits that they cannot use, and members have given theirs up.
  if (batch != nullptr || (needs_permits() && !queue_.empty())) wake();
}

CheckBatch* LinkPool::gather_checks() {
  if (is_dedicated() || !batcher_.is_on(now()) || queue_.size() < 2) return nullptr;
  const bool lacks_permit = needs_permits() && !std::next(queue_.begin())->has_granted_permit();
  return lacks_permit || room_for(queue_.front()) <= 1 ? batcher_.gather(queue_) : nullptr;
}

void LinkPool::drop_held_requests() {
  const auto is_half_closed = [](const UpstreamRequest& each) { return each.interest() == Interest::half_closed; };
  has_half_closed_clients_ = std::any_of(queue_.begin(), queue_.end(), is_half_closed);
  if (!has_half_closed_clients_) return;
  // A client that half closes at once must not lose its commands to the time that they need themselves.
  const bool is_logging_in = relogin_ && !relogin_->machine.is_held() && !has_link_for_first();
  std::vector<UpstreamRequest*> held;
  for (UpstreamRequest& request : queue_) {
    if (is_half_closed(request) && (pool_.paused(now()) || !(is_logging_in || waits_for_itself(request))))
      held.push_back(&request);
  }
  for (UpstreamRequest* request : held) cancel(*request);
}

bool LinkPool::suits(const Link& link, const UpstreamRequest& request) const {
  if (request.message().verb == epp::Verb::logout) return link.takes_commands();
  return link.takes_commands() && !request.avoids(&link.backend()) &&
         !pool_.balancer().should_avoid(link.backend(), demand_of(request));
}

bool LinkPool::has_link_for_first() const {
  return std::ranges::any_of(links_, [this](const auto& link) { return suits(*link, queue_.front()); });
}

void LinkPool::start_relogin(LoginPlan plan) {
  if (plan.purpose == LoginPurpose::relogin) {
    const bool is_flooding = fruitless_logins_ >= kMaxFruitlessLogins + pool_.balancer().backends().size();
    if (is_flooding && now() < fruitless_backoff_.until()) return fail_queue({.reason = kNoBackend});
    if (is_flooding) fruitless_backoff_.note_failure(now());
    const UpstreamRequest& first = queue_.front();
    plan.first_use = first.message().kind;
    plan.is_for_repeat = first.attempts() > 0;
    plan.unwanted.insert(plan.unwanted.end(), first.avoided().begin(), first.avoided().end());
  }
  relogin_ = std::make_unique<Relogin>(pools_, pool_, identity_, std::move(plan), *this);
  advance_relogin();
}

void LinkPool::stop_relogin() {
  if (relogin_) relogin_->machine.stop();
}

void LinkPool::advance_relogin() {
  LoginMachine& machine = relogin_->machine;
  const bool is_for_queue = machine.purpose() == LoginPurpose::relogin;
  const bool is_superfluous = is_for_queue && machine.is_held() && (queue_.empty() || has_link_for_first());
  if (is_superfluous || (!is_used() && !machine.is_in_flight())) return relogin_.reset();
  if (!machine.advance()) return;

  const std::unique_ptr<Relogin> ended = std::move(relogin_);
  if (is_for_queue && machine.is_accepted()) ++fruitless_logins_;
  // Whatever it brought is the best that can be had.
  if (is_for_queue) {
    for (UpstreamRequest& request : queue_) {
      if (!machine.is_accepted() || request.avoids(machine.backend())) request.forgive_backends();
    }
  }
  on_relogin_ended(*ended);
}

void LinkPool::on_relogin_ended(Relogin& relogin) {
  LoginMachine& machine = relogin.machine;
  if (machine.is_accepted()) return keep(machine.take_link(), machine.take_permits());
  if (machine.purpose() == LoginPurpose::relogin && !queue_.empty() && !has_link_for_first())
    fail_queue(relogin.failure_for_commands());
  if (!queue_.empty()) wake();
}

}  // namespace eppgate::upstream
