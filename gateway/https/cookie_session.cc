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

class CookieSession::CallWire final : public core::ByteStream {
 public:
  explicit CallWire(CookieSession& owner) : owner_(owner) {}

  void set_reader(core::ByteStreamReader& reader) override { owner_.reader_ = &reader; }
  std::string& output() override { return output_; }
  [[nodiscard]] std::size_t backlog() const override { return 0; }
  [[nodiscard]] bool is_heard() const override { return owner_.current_ && !owner_.current_->is_abandoned; }
  std::optional<Objection> take_objection() override {
    owner_.has_taken_current_ = true;
    return {};
  }
  std::optional<std::uint16_t> finish_reply(const ReplyFacts& facts) override {
    const std::string frame = std::exchange(output_, {});
    // Nobody has asked for the first greeting.
    if (std::exchange(has_greeted_, true)) owner_.on_reply(std::string_view(frame).substr(epp::kHeaderBytes), facts);
    return {};
  }
  void set_reading(bool /*reading*/) override {}
  void abort() override {}

 private:
  CookieSession& owner_;
  std::string output_;
  bool has_greeted_ = false;
};

CookieSession::CookieSession(session::Context& context, SessionIndex& index, const Caller& opener,
                             std::function<void(CookieSession&)> on_finished)
    : Task(context.scheduler),
      context_(context),
      index_(index),
      on_finished_(std::move(on_finished)),
      session_(std::make_unique<session::Session>(context, std::make_unique<CallWire>(*this), opener.peer,
                                                  opener.listener, nullptr,
                                                  [this](session::Session&) { on_session_finished(); })) {}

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
  if (!session_) return call->finish(&scheduler(), unknown_outcome());
  if (const Caller& caller = *call->caller; !is_open_to(caller)) {
    log::warning({.address = caller.peer.address.address.text()},
                 "the cookie of session {} came from {} with another certificate, listener or network, so it counts "
                 "for nothing; {}",
                 session_->id, caller.peer.address.text(), caller.peer.certificate.text());
    return call->finish(&scheduler(), {});
  }
  if (!current_ && waiting_.empty()) return start(std::move(call));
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
  if (has_cookie) remove_key(resend_key_);
  unconfirmed_.confirm(*call, now());
  if (const UnconfirmedReplies::Entry* entry = unconfirmed_.claim(*call)) return resend(*call, *entry);
  if (takes_no_more() || (!token_.empty() && !has_cookie)) return call->finish(&scheduler(), {});
  current_ = std::move(call);
  has_taken_current_ = false;
  std::string frame;
  frame.reserve(epp::kHeaderBytes + current_->document.size());
  epp::append_frame(frame, current_->document);
  reader_->on_bytes(frame);
  if (!has_cookie) core::wipe(frame);
}

void CookieSession::resend(Call& call, const UnconfirmedReplies::Entry& entry) {
  if (entry.reply.empty()) {
    return call.finish(&scheduler(), answer_of(Status::conflict,
                                               "this very command has been run before, and its reply is no longer "
                                               "kept; to run it again, change its clTRID"));
  }
  log::info(session_->log_fields(), "session {} repeated a transform on a new connection, and gets the same reply",
            session_->id);
  context_.count(telemetry::kHttpsResends, {session_->listener});
  call.finish(&scheduler(), {.kind = CallResult::Kind::reply,
                             .reply = entry.reply,
                             .cookie = token_.empty() ? "" : Cookie{token_, entry.receipt}.text(),
                             .is_logged_in = !token_.empty()});
}

void CookieSession::on_reply(std::string_view reply, const core::ByteStream::ReplyFacts& facts) {
  if (!current_) return;
  const bool logs_in = token_.empty() && session_->is_logged_in();
  if (logs_in) {
    token_ = Cookie::new_token();
    index_.add(token_, address());
  }
  CallResult answer{.kind = CallResult::Kind::reply,
                    .reply = std::string(reply),
                    .is_logged_in = !token_.empty(),
                    .ends_session = facts.ends_session};
  const std::uint64_t receipt = facts.is_of_sent_transform ? unconfirmed_.keep(*current_, reply, now()) : 0;
  if (!token_.empty() && (logs_in || receipt != 0)) answer.cookie = Cookie{token_, receipt}.text();
  std::exchange(current_, {})->finish(&scheduler(), std::move(answer));
  if (!waiting_.empty() || takes_no_more()) wake();
}

void CookieSession::run() {
  if (!session_)
    return is_draining_ || now() >= forgotten_at_ ? std::exchange(on_finished_, {})(*this) : wake_by(forgotten_at_);
  while (!waiting_.empty() && (!current_ || now() >= waiting_.front().deadline)) {
    std::shared_ptr<Call> call = std::move(waiting_.front().call);
    waiting_.pop_front();
    if (!current_) {
      start(std::move(call));
    } else {
      call->finish(&scheduler(), answer_of(Status::unavailable,
                                           "the session's earlier requests took too long; this one was not run"));
    }
  }
  if (!waiting_.empty()) wake_by(waiting_.front().deadline);
  if (is_draining_ && !current_) session_->end("drain", session::kDrainReason);
  if (unconfirmed_.is_full()) session_->end("max_commands", "too many replies are unconfirmed; log in again");
}

void CookieSession::on_abandoned_call() {
  if (current_ && current_->is_abandoned) session_->recall_unsent_transform();
}

void CookieSession::on_opener_closed() {
  if (!resend_key_.empty() || !session_) return;
  reader_->on_end(current_ ? "it closed before the reply" : "");
}

void CookieSession::drain() {
  is_draining_ = true;
  wake();
}

CallResult CookieSession::answer_without_reply() const {
  if (has_taken_current_) return unknown_outcome();
  if (session_->end_cause() == "filter") return answer_of(Status::forbidden, "the gateway refuses this client");
  return {};
}

// Its cookie goes before any client hears of the end. A login has none, so one whose outcome is unknown stays findable.
void CookieSession::on_session_finished() {
  const bool awaits_resend = current_ && has_taken_current_ && token_.empty() && !resend_key_.empty();
  remove_key(token_);
  if (!awaits_resend) remove_key(resend_key_);
  if (current_) std::exchange(current_, {})->finish(&scheduler(), answer_without_reply());
  for (const Waiting& each : std::exchange(waiting_, {}))
    each.call->finish(&scheduler(), awaits_resend ? unknown_outcome() : CallResult{});
  if (!awaits_resend) return std::exchange(on_finished_, {})(*this);
  session_.reset();
  forgotten_at_ = now() + kLongestWait;
  wake();
}

}  // namespace eppgate::https
