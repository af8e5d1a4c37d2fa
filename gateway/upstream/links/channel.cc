#include "gateway/upstream/links/channel.h"

#include <algorithm>
#include <utility>

#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kNoMoreAttempts = 1000;

}  // namespace

Channel::Channel(PoolManager& pools, WorkerPool& pool, Identity identity, LinkGroup* group, const core::Peer* client)
    : Task(pools.scheduler),
      pools_(pools),
      pool_(pool),
      identity_(std::move(identity)),
      group_(group),
      client_(client) {
  if (shared()) group_->channels.push_back(this);
}

Channel::~Channel() {
  if (shared()) std::erase(group_->channels, this);
}

void Channel::release() {
  if (--users_ > 0) return;
  client_ = nullptr;
  wake();
}

void Channel::adopt(std::unique_ptr<Link> link) {
  link->spare = shared() && (group_->links_to(link->backend()) >= pool_.settings().links || !group_->is_next(*this));
  if (link->spare) link->retire();
  keep(std::move(link));
}

void Channel::keep(std::unique_ptr<Link> link) {
  proven = true;
  link->set_owner(*this);
  if (shared()) link->expires_at = now() + scheduler().jittered(pool_.settings().link_age / 5 * 4);
  links_.push_back(std::move(link));
  wake();
}

std::size_t Channel::working_links() const {
  return static_cast<std::size_t>(
      std::ranges::count_if(links_, [](const auto& link) { return link->takes_commands(); }));
}

void Channel::submit(Request& request) {
  request.channel = this;
  request.sequence = ++submitted_;
  pool_.earn_retry();
  enqueue(request);
}

void Channel::enqueue(Request& request) {
  request.prepare_again();
  request.deadline = now() + pool_.settings().queue_timeout;
  const bool last = queue_.empty() || queue_.back()->sequence < request.sequence;
  queue_.insert(last ? queue_.end() : std::ranges::upper_bound(queue_, request.sequence, {}, &Request::sequence),
                &request);
  pool_.queued.add();
  wake();
}

void Channel::recall(Request& request) {
  request.attempts = kNoMoreAttempts;
  if (request.link != nullptr) return;
  cancel(request);
  request.fail(epp::Code::failed_closing, "the session ended before the command was sent");
  finish(request);
}

void Channel::cancel(Request& request) {
  request.turn.reset();
  if (request.link != nullptr) request.link->forget(request);
  pool_.queued.add(-static_cast<std::int64_t>(std::erase(queue_, &request)));
  wake();
}

void Channel::finish(Request& request) {
  request.turn.reset();
  if (!shared() && (request.outcome == Outcome::unknown || request.ends_session)) halted_ = true;
  request.owner->wake();
}

void Channel::on_result(Request& request) {
  if (!queue_.empty()) wake();
  const bool lost = request.outcome == Outcome::unknown;
  const bool unsent = request.outcome == Outcome::failed;
  if (!lost && !unsent) fruitless_logins_ = 0;
  if (request.message.verb == epp::Verb::logout) {
    if (request.code != epp::Code::goodbye) request.fail(epp::Code::goodbye, {});
  } else if (unsent) {
    if (request.attempts <= pool_.settings().retries) return enqueue(request);
    request.fail(epp::Code::failed, "no registry backend is available; the command was not sent");
  } else if (lost && request.message.kind == epp::Class::transform) {
    pool_.unknown_outcomes.add();
  } else if (lost || request.code == epp::Code::failed_closing) {
    const bool repeatable =
        request.message.kind == epp::Class::query && request.attempts <= pool_.settings().retries && !halted_;
    // Sending it to a backend that has just sat on it would only double the wait.
    const bool hopeless =
        request.backend_time >= pool_.settings().timeout && pool_.candidates(now(), {request.backend}).empty();
    if (repeatable && !hopeless && pool_.spend_retry()) return enqueue(request);
    request.fail(epp::Code::failed,
                 lost ? "the registry did not answer" : "the registry failed the command and closed its connection");
  }
  finish(request);
}

void Channel::run() {
  tend_links();
  if (login_) advance_login();
  if (halted_) fail_queue(epp::Code::failed, "the session ended before the command was sent");
  if (pool_.paused(now())) {
    was_paused_ = true;
    wake_by(pool_.pool().state->paused_until);
  } else if (!queue_.empty()) {
    expire_queue();
    if (pool_.settings().max_in_flight != config::kUnlimited) take_turns();
    dispatch();
    grow();
  }
  if (queue_.empty()) stop_starving();
  if (users_ == 0 && links_.empty() && !login_) pools_.remove(*this);
}

void Channel::tend_links() {
  for (const auto& link : links_) tend(*link);
  if (std::erase_if(links_, [](const auto& link) { return link->state() == Link::State::closed; }) == 0 || !shared())
    return;
  group_->wake_channels();
  group_->wake_logins();
}

void Channel::tend(Link& link) {
  wake_by(link.tend());
  const config::Pool& settings = pool_.settings();
  const WorkerBackend& backend = link.backend();
  // A dedicated link stays on a drained backend while there is no other to move to.
  if (!backend.listed || (backend.shared->drained.load(std::memory_order_relaxed) && !pool_.candidates(now()).empty()))
    link.retire();
  if (link.takes_commands()) {
    core::Time end = users_ == 0 && (!shared() || pools_.draining()) ? now() : link.expires_at;
    const bool needed = link.is_awaited() || (!queue_.empty() && working_links() == 1);
    if (shared()) end = std::min(end, (needed ? now() : link.last_used_at()) + settings.link_idle);
    if (now() < end) {
      if (link.in_flight() == 0 && now() >= link.last_sent_at() + settings.keep_alive && !pool_.paused(now())) {
        link.send_own(pools_.hello(), epp::Verb::hello);
        wake_by(link.tend());
      }
      const core::Time next_hello = link.last_sent_at() + settings.keep_alive;
      wake_by(std::min(end, next_hello > now() ? next_hello : now() + settings.keep_alive));
      return;
    }
  }
  link.log_out(pools_.logout());
  wake_by(link.tend());
}

void Channel::fail_queue(epp::Code code, std::string_view reason, Outcome outcome) {
  pool_.queued.add(-static_cast<std::int64_t>(queue_.size()));
  for (Request* request : queue_) {
    request->fail(code, reason, outcome);
    finish(*request);
  }
  queue_.clear();
}

void Channel::expire_queue() {
  if (std::exchange(was_paused_, false)) {
    for (Request* request : queue_) request->deadline = now() + pool_.settings().queue_timeout;
  }
  // Only a repeated query has a later deadline than those behind it, and they cannot pass it anyway.
  const auto alive = std::ranges::find_if(queue_, [this](const Request* request) { return now() < request->deadline; });
  for (auto expired = queue_.begin(); expired != alive; ++expired) {
    (*expired)->fail(epp::Code::failed, "the registry is too busy; the command was not sent");
    finish(**expired);
  }
  pool_.queued.add(queue_.begin() - alive);
  queue_.erase(queue_.begin(), alive);
}

// Only requests that a link could take at once stand in line, so that a turn is never wasted.
void Channel::take_turns() {
  const config::Pool& settings = pool_.settings();
  std::size_t room = 0;
  for (const auto& link : links_) room += link->has_room() ? settings.pipeline - link->in_flight() : 0;
  for (std::size_t i = 0; i < queue_.size();) {
    Request& request = *queue_[i];
    if (i >= room && !request.turn) return;
    if (i >= room) {
      request.turn.reset();
    } else if (!request.turn) {
      request.turn =
          pool_.pool().state->fair_queue.enter(identity_.registrar, identity_.weight, settings.max_waiting, waker());
      if (!request.turn) {
        cancel(request);
        request.fail(epp::Code::failed, "too many of your commands are waiting; this one was not sent");
        finish(request);
        continue;
      }
    }
    ++i;
  }
}

void Channel::dispatch() {
  const bool needs_turn = pool_.settings().max_in_flight != config::kUnlimited;
  std::size_t sent = 0;
  wants_links_ = false;
  for (; sent < queue_.size(); ++sent) {
    Request& request = *queue_[sent];
    Link* link = shared() ? shared_link(request, queue_.size() - sent) : dedicated_link();
    if (link == nullptr) wants_links_ = true;
    if (link == nullptr || (needs_turn && !(request.turn && request.turn->granted()))) break;
    link->send(request);
  }
  if (sent > 0) wake_by(now() + pool_.settings().timeout);
  pool_.queued.add(-static_cast<std::int64_t>(sent));
  queue_.erase(queue_.begin(), queue_.begin() + static_cast<std::ptrdiff_t>(sent));
  if (!queue_.empty()) wake_by(queue_.front()->deadline);
}

// The session counts on its commands travelling in order, so a retired link must finish first.
Link* Channel::dedicated_link() {
  Link* open = nullptr;
  for (const auto& link : links_) {
    if (!link->takes_commands() && link->is_awaited()) return nullptr;
    if (link->has_room()) open = link.get();
  }
  return open;
}

void Channel::consider(Link*& best, const WorkerBackend* backend) const {
  for (const auto& link : links_) {
    if ((backend != nullptr && &link->backend() != backend) || !link->takes_commands()) continue;
    if (best == nullptr || link->in_flight() < best->in_flight()) best = link.get();
  }
}

Link* Channel::shared_link(const Request& request, std::size_t waiting) {
  pool_.rotate();
  const auto* backends =
      request.backend == nullptr ? &pool_.candidates(now()) : &pool_.candidates(now(), {request.backend});
  if (backends->empty()) backends = &pool_.candidates(now());
  Link* best = nullptr;
  double best_cost = 0;
  double cost_of_waiting = -1;
  for (const WorkerBackend* backend : *backends) {
    Link* link = nullptr;
    consider(link, backend);
    if (link == nullptr || link->in_flight() > 0) wants_links_ = true;
    if (link == nullptr) continue;
    const double cost = backends->size() == 1 ? 0 : pool_.cost(*backend, now());
    if (!link->has_room()) {
      const double queued = cost * (1 + static_cast<double>(waiting) / static_cast<double>(backend->outstanding + 1));
      if (cost_of_waiting < 0 || queued < cost_of_waiting) cost_of_waiting = queued;
    } else if (best == nullptr || cost < best_cost) {
      best = link;
      best_cost = cost;
    }
  }
  if (best != nullptr) {
    const bool worth_waiting =
        pool_.settings().balance == config::Balance::latency && cost_of_waiting >= 0 && cost_of_waiting < best_cost;
    return worth_waiting ? nullptr : best;
  }
  // A link that works beats none, even to a backend that takes no new connections.
  if (cost_of_waiting < 0 && (backends->empty() || now() < next_growth_)) consider(best, nullptr);
  return best != nullptr && best->has_room() ? best : nullptr;
}

}  // namespace eppgate::upstream
