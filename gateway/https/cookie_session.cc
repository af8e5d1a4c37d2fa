#include "gateway/https/cookie_session.h"

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::https {
namespace {

CallResult answer_of(Status status, std::string text) {
  return {.kind = CallResult::Kind::fault, .fault = {status, std::move(text)}};
}

CallResult unknown_outcome() {
  return answer_of(Status::bad_gateway,
                   "the registry never answered, so the outcome of this command is unknown. The session has ended; "
                   "log in, and look at the object before you send the command again");
}

}  // namespace

CookieSession::CookieSession(session::Context& context, SessionIndex& index, const Caller& opener,
                             std::function<void()> on_finished)
    : Task(context.scheduler),
      context_(context),
      index_(index),
      on_finished_(std::move(on_finished)),
      session_(std::make_unique<session::Session>(
          context, std::make_unique<CallDownstream>(current_, std::bind_front(&CookieSession::on_reply, this)),
          opener.peer, opener.listener, nullptr, [this] { on_session_finished(); })),
      session_id_(session_->id),
      log_fields_(session_->log_fields()) {}

CookieSession::~CookieSession() {
  remove_key(token_);
  remove_key(resend_key_);
}

void CookieSession::remove_key(std::string& key) {
  if (!key.empty()) index_.remove(key);
  core::wipe(key);
}

void CookieSession::expect_resend(const std::string& key) {
  remove_key(resend_key_);
  if (index_.add(key, address())) resend_key_ = key;
}

bool CookieSession::is_open_to(const Caller& caller) const {
  const core::Peer& own = session_->peer;
  if (caller.peer.certificate.fingerprint != own.certificate.fingerprint) return false;
  if (caller.listener != session_->listener) return false;
  if (caller.peer.address.address == own.address.address || !session_->registrar) return true;
  const auto& networks = session_->registrar->networks;
  return networks.empty() || config::contains(networks, caller.peer.address.address);
}

void CookieSession::submit(std::shared_ptr<Call> call) {
  if (!session_) return answer_after_end(*call);
  if (const Caller& caller = *call->caller; !is_open_to(caller)) {
    log::warning({.address = caller.peer.address.address.text()},
                 "the cookie of session {} came from {} with another certificate, listener or network, so it counts "
                 "for nothing; {}",
                 session_->id, caller.peer.address.text(), caller.peer.certificate.text());
    return call->finish(&scheduler(), {});
  }
  if (!current_.call && waiting_.empty()) return start(std::move(call));
  if (waiting_.size() >= kMaxWaitingCalls) {
    return call->finish(
        &scheduler(), answer_of(Status::unavailable, "too many requests wait for this session; this one was not run"));
  }
  waiting_.push_back({std::move(call), now() + kLongestWait});
  wake_by(waiting_.front().deadline);
}

void CookieSession::start(std::shared_ptr<Call> call) {
  if (call->is_abandoned)
    return call->finish(&scheduler(), answer_of(Status::bad_request, "the client closed before its request was run"));
  const bool has_cookie = !call->cookie.token.empty();
  if (has_cookie) {
    has_seen_cookie_ = true;
    remove_key(resend_key_);
  }
  unconfirmed_.confirm(*call, now());
  if (const UnconfirmedReplies::Entry* entry = unconfirmed_.claim(*call)) return resend(*call, *entry);
  if (takes_no_more() || (!token_.empty() && !has_cookie)) return call->finish(&scheduler(), {});
  current_.start(std::move(call));
}

void CookieSession::resend(Call& call, const UnconfirmedReplies::Entry& entry) {
  if (entry.reply.empty()) {
    return call.finish(&scheduler(), answer_of(Status::conflict,
                                               "this very command has been run before, and its reply is no longer "
                                               "kept; to run it again, change its clTRID"));
  }
  log::info(log_fields_, "session {} repeated a transform on a new connection, and gets the same reply", session_id_);
  context_.count(telemetry::kHttpsResends, {call.caller->listener});
  call.finish(&scheduler(), {.kind = CallResult::Kind::reply,
                             .reply = entry.reply,
                             .cookie = token_.empty() ? "" : Cookie{token_, entry.receipt}.text(),
                             .is_logged_in = !token_.empty()});
}

void CookieSession::on_reply(std::string_view reply, const downstream::Downstream::ReplyFacts& facts) {
  const bool logs_in = token_.empty() && facts.is_logged_in;
  if (logs_in) {
    log_fields_ = session_->log_fields();
    token_ = Cookie::new_token();
    index_.add(token_, address());
  }
  CallResult answer{.kind = CallResult::Kind::reply,
                    .reply = std::string(reply),
                    .is_logged_in = !token_.empty(),
                    .ends_session = facts.ends_session};
  const std::uint64_t receipt = facts.is_of_sent_transform ? unconfirmed_.keep(*current_.call, reply, now()) : 0;
  if (!token_.empty() && (logs_in || receipt != 0)) answer.cookie = Cookie{token_, receipt}.text();
  std::exchange(current_.call, {})->finish(&scheduler(), std::move(answer));
  if (!waiting_.empty() || takes_no_more()) wake();
}

void CookieSession::run() {
  if (!session_) {
    if (!is_draining_ && now() < forgotten_at_) return wake_by(forgotten_at_);
    return end_after_turn(std::move(on_finished_));
  }
  while (!waiting_.empty() && (!current_.call || now() >= waiting_.front().deadline)) {
    std::shared_ptr<Call> call = std::move(waiting_.front().call);
    waiting_.pop_front();
    if (!current_.call) {
      start(std::move(call));
    } else {
      call->finish(&scheduler(), answer_of(Status::unavailable,
                                           "the session's earlier requests took too long; this one was not run"));
    }
  }
  if (!waiting_.empty()) wake_by(waiting_.front().deadline);
  if (is_draining_ && !current_.call) session_->end(session::CloseReason::drain);
  if (unconfirmed_.is_full())
    session_->end(session::CloseReason::max_commands, "too many replies are unconfirmed; log in again");
}

void CookieSession::on_abandoned_call() {
  if (current_.call && current_.call->is_abandoned) session_->cancel_unsent_transform();
}

void CookieSession::on_opener_closed() {
  if (!resend_key_.empty() || has_seen_cookie_ || !session_) return;
  current_.sink->on_end(current_.call ? "it closed before the reply" : "");
}

void CookieSession::drain() {
  is_draining_ = true;
  wake();
}

CallResult CookieSession::answer_without_reply() const {
  if (current_.is_taken) return unknown_outcome();
  if (current_.close_reason == session::CloseReason::filter)
    return answer_of(Status::forbidden, "the gateway refuses this client");
  return {};
}

// Only the resend of a login leads here.
void CookieSession::answer_after_end(Call& call) {
  if (!resend_key_.empty() && has_unknown_outcome_) return call.finish(&scheduler(), unknown_outcome());
  const UnconfirmedReplies::Entry* entry = resend_key_.empty() ? nullptr : unconfirmed_.claim(call);
  entry != nullptr ? resend(call, *entry) : call.finish(&scheduler(), {});
}

// Its cookie goes before any client hears of the end. A login has none, so one that a registry has seen stays findable.
void CookieSession::on_session_finished() {
  has_unknown_outcome_ = current_.call && current_.is_taken;
  const bool awaits_resend = !resend_key_.empty() && (has_unknown_outcome_ || !unconfirmed_.empty());
  remove_key(token_);
  if (!awaits_resend) remove_key(resend_key_);
  if (current_.call) std::exchange(current_.call, {})->finish(&scheduler(), answer_without_reply());
  session_.reset();
  for (const Waiting& each : std::exchange(waiting_, {})) answer_after_end(*each.call);
  forgotten_at_ = awaits_resend ? now() + kLongestWait : now();
  wake();
}

}  // namespace eppgate::https
