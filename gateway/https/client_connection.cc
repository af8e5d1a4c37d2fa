#include "gateway/https/client_connection.h"

#include "gateway/epp/framing.h"
#include "gateway/https/response.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::https {
namespace {

// An HTTP client speaks at once, and those of RFC 5734 wait some five seconds for a greeting.
constexpr core::Duration kLongestSilence = std::chrono::seconds(3);
constexpr std::size_t kLeastConnectionsOfCertificate = 512;

}  // namespace

ClientConnection::ClientConnection(CookieSessions& sessions, std::unique_ptr<core::ByteStream> stream, core::Peer peer,
                                   std::string listener, std::unique_ptr<policy::Permit> address_permit,
                                   std::function<void()> on_finished)
    : Task(sessions.context.scheduler),
      sessions_(sessions),
      context_(sessions.context),
      on_finished_(std::move(on_finished)),
      stream_(std::move(stream)),
      router_(sessions, *this, std::move(peer), std::move(listener)),
      permit_(std::move(address_permit)),
      responses_(context_.series(telemetry::kHttpsResponses, {router_.caller().listener, "200"})),
      budget_(context_.buffers),
      connected_at_(now()),
      idle_since_(now()) {
  stream_->set_reader(*this);
  wake();
}

void ClientConnection::on_bytes(std::string_view bytes) {
  if (phase_ == Phase::closed) return;
  wake();
  // A frame's length begins with a zero, and no request does.
  if (phase_ == Phase::silent && bytes.starts_with('\0')) return refuse_framed_client();
  phase_ = Phase::open;
  reader_.feed(bytes);
  take_request();
}

void ClientConnection::on_end(std::string_view error) {
  has_input_ended_ = true;
  if (!error.empty()) phase_ = Phase::closed;
  wake();
}

void ClientConnection::run() {
  do {
    if (phase_ == Phase::closed) break;
    if (const std::optional<CallResult> answer = router_.take_answer()) respond(*answer);
  } while (take_request());
  if (has_input_ended_) {
    router_.abandon();
    if (takes_requests() || phase_ == Phase::silent) phase_ = Phase::closed;
  }
  if (phase_ != Phase::closed) pace_input();
  if (phase_ != Phase::closed && !router_.is_busy()) apply_deadlines();
  if (phase_ == Phase::closed) end_after_turn(std::move(on_finished_));
}

bool ClientConnection::takes_requests() const {
  return phase_ == Phase::open && !router_.is_busy() && stream_->backlog() <= downstream::kMaxUnsentBytes;
}

bool ClientConnection::take_request() {
  using Progress = RequestReader::Progress;
  if (!takes_requests()) return false;
  const Progress progress = reader_.advance(limits().max_frame - epp::kHeaderBytes);
  if (progress == Progress::wants_continue) stream_->output().append(kContinue);
  if (progress == Progress::faulty) refuse(reader_.fault());
  if (progress != Progress::whole) return false;
  Request request = reader_.take();
  budget_.on_whole_frame();
  keeps_alive_ = request.keeps_alive;
  const bool has_session = router_.send(std::move(request));
  if (has_session && !is_logged_in_) note_login();
  return true;
}

void ClientConnection::respond(const CallResult& answer) {
  if (answer.kind == CallResult::Kind::fault) return refuse(answer.fault);
  if (answer.is_logged_in && !is_logged_in_) note_login();
  const bool stays_open = may_stay_open(answer);
  write_response(stream_->output(), {answer.reply, answer.cookie, stays_open}, scheduler().wall());
  responses_.add();
  idle_since_ = now();
  if (!stays_open) phase_ = Phase::closed;
}

// A certificate that has too many connections is still served, but each new one closes after its response.
void ClientConnection::note_login() {
  const std::string key = "certificate:" + config::text_of(router_.caller().peer.certificate.fingerprint);
  permit_ = context_.shared.caps.take_local(key, std::max(kLeastConnectionsOfCertificate, limits().per_registrar));
  is_logged_in_ = true;
}

bool ClientConnection::may_stay_open(const CallResult& answer) const {
  if (!keeps_alive_ || sessions_.is_draining()) return false;
  if (answer.ends_session && !answer.is_logged_in) return false;
  return is_logged_in_ ? permit_ != nullptr : now() < connected_at_ + limits().login_timeout;
}

void ClientConnection::pace_input() {
  const bool was_reading = budget_.wants_input();
  if (!budget_.update({reader_.buffered(), router_.held_bytes(), takes_requests(), !reader_.is_between_requests()},
                      now()))
    return refuse({Status::unavailable, "the gateway has no memory for a request this large just now"});
  if (budget_.wants_input() != was_reading) stream_->set_reading(!was_reading);
}

void ClientConnection::apply_deadlines() {
  const bool is_inside_request = budget_.frame_began_at() != core::kNever;
  core::Time deadline = is_logged_in_ ? idle_since_ + limits().idle_timeout : connected_at_ + limits().login_timeout;
  if (is_inside_request) {
    const core::Time whole_by = budget_.frame_began_at() + limits().frame_timeout;
    deadline = is_logged_in_ ? whole_by : std::min(deadline, whole_by);
  }
  const bool may_be_framed = phase_ == Phase::silent && !router_.caller().peer.offers_http;
  if (may_be_framed) deadline = std::min(deadline, connected_at_ + kLongestSilence);
  if (sessions_.is_draining()) {
    // A busy client learns of the close from a response, so that it does not cross its next request.
    drained_at_ = std::min(drained_at_, now() + session::Lifetime::kRetirementGrace);
    if (!is_inside_request) deadline = std::min(deadline, drained_at_);
  }
  if (now() < deadline) return wake_by(deadline);
  if (is_inside_request)
    return refuse({Status::request_timeout, "the rest of the request did not come in time; is its length right?"});
  if (may_be_framed && !sessions_.is_draining()) return refuse_framed_client();
  phase_ = Phase::closed;
}

void ClientConnection::refuse(const Fault& fault) {
  const std::string status = std::to_string(static_cast<int>(fault.status));
  write_fault(stream_->output(), fault, scheduler().wall(), !reader_.request_so_far().is_head);
  context_.count(telemetry::kHttpsResponses, {router_.caller().listener, status});
  if (fault.status != Status::bad_gateway) record_refusal("http_" + status, fault.text);  // its session records that
  phase_ = Phase::closed;
}

void ClientConnection::refuse_framed_client() {
  constexpr std::string_view kReason =
      "this port serves EPP over HTTPS; a client for EPP over TCP (RFC 5734) needs another port";
  context_.responder.write(context_.scratch, context_.config()->settings.validation.envelope,
                           {.code = epp::Code::failed_closing, .reason = kReason});
  epp::append_frame(stream_->output(), context_.scratch);
  record_refusal("wrong_transport", kReason);
  phase_ = Phase::closed;
}

void ClientConnection::record_refusal(std::string_view cause, std::string_view reason) const {
  const Caller& caller = router_.caller();
  auto event = telemetry::ConnectionEvent::of(caller.peer, caller.listener, scheduler().wall());
  event.kind = "refused";
  event.cause = cause;
  event.reason = reason;
  log::warning({.address = event.address}, "listener {}: closing the connection from {}: {}", caller.listener,
               caller.peer.address.text(), reason);
  context_.shared.history.add(std::move(event));
}

}  // namespace eppgate::https
