#include "gateway/session/session.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

using namespace std::chrono_literals;
using Status = epp::Framer::Status;

constexpr std::size_t kMaxUnsentBytes = 64 * config::kKiB;
constexpr std::size_t kReadAheadBytes = 32 * config::kKiB;
constexpr std::size_t kBytesOutsideBudget = 64 * config::kKiB;  // so that a spent budget stops only large frames
constexpr core::Duration kGreetingPoll = 20ms;
constexpr core::Duration kRetirementGrace = 500ms;

}  // namespace

Session::Session(Context& context, std::unique_ptr<core::Wire> wire, core::Peer who, std::string listener_name,
                 std::unique_ptr<policy::Permit> login_permit, std::function<void(Session&)> on_finished)
    : Task(context.scheduler),
      Client(*this, ++context.shared.sessions_so_far, std::move(who), std::move(listener_name)),
      context_(context),
      wire_(std::move(wire)),
      on_finished_(std::move(on_finished)),
      framer_(context.rules()->settings.sessions.max_frame),
      permit_(std::move(login_permit)),
      stats_(&context.stats_of("")),
      connected_at_(now()),
      active_at_(now()) {
  wire_->set_reader(*this);
  if (!context_.rules()->chain.admits(*this, context_)) stop_input("filter");
  wake();
}

Session::~Session() {
  login_.reset();
  for (auto& slot : slots_) {
    if (slot->stage != Slot::Stage::reviewing) slot->conclusion.unknown = true;
    record(*slot, false);
    context_.recycle(std::move(slot));
  }
  context_.rules()->chain.close(*this);
  context_.count_buffered(-static_cast<std::int64_t>(counted_bytes_));
  if (channels_) stats_->sessions->add(-1);
  context_.count(telemetry::kClosedConnections, {std::string(end_cause_.empty() ? "shutdown" : end_cause_)});
}

void Session::retire(core::Time when, std::string_view cause, std::string_view reason) {
  if (when >= retire_at_) return;
  retire_at_ = when;
  retire_cause_ = cause;
  retire_reason_ = reason;
  wake();
}

void Session::end(std::string_view cause, std::string_view reason) {
  retire(now() - kRetirementGrace, cause, reason);
  recall(reason);
}

void Session::on_reload() {
  const Rules& rules = *context_.rules();
  memories.clear();
  framer_.set_max_frame(rules.settings.sessions.max_frame);
  wake();
  if (rules.listener(listener) == nullptr) return end("access_lost", "this endpoint has been closed");
  if (!registrar || (!channels_ && slots_.empty())) return;
  const auto verdict = rules.identify(registrar->id, *this);
  if (!verdict.registrar || (channels_ && rules.topology->find(channels_->home_id()) == nullptr)) {
    log::warning("closing a session of {} from {}: {}", registrar->id, peer.address.text(),
                 verdict.registrar ? "its pool is gone" : verdict.refusal);
    return end("access_lost", "this session's access has ended");
  }
  registrar = verdict.registrar;
  if (channels_) channels_->set_registrar(registrar);
}

void Session::on_bytes(std::string_view bytes) {
  if (!end_cause_.empty()) return;
  framer_.feed(bytes);
  take_frames();
  framer_.keep();
  wake();
}

// After a clean end the client may still be reading, and gets the replies to what it sent.
void Session::on_end(std::string_view error) {
  input_ended_ = true;
  if (!error.empty()) {
    log::debug("connection from {}: {}", peer.address.text(), error);
    lost_cause_ = "connection_lost";
  }
  wake();
}

void Session::run() {
  if (!lost_cause_.empty() && wire_) hang_up(lost_cause_);
  if (!greeted_ && end_cause_.empty()) greet();
  for (bool progress = true; progress;) {
    progress = !slots_.empty() && resume(*slots_.back());
    progress = deliver() || progress;
    progress = take_frames() || progress;
  }
  framer_.keep();
  pace_input();
  apply_deadlines();
  if (!end_cause_.empty() && slots_.empty()) std::exchange(on_finished_, {})(*this);
}

void Session::greet() {
  const epp::GreetingTemplate* greeting = context_.greeting();
  if (greeting == nullptr) return wake_by(now() + kGreetingPoll);
  greeting->write(context_.scratch, scheduler().wall());
  epp::append_frame(wire_->output(), context_.scratch);
  greeted_ = true;
}

bool Session::has_room() const {
  if (!greeted_ || !end_cause_.empty() || wire_->backlog() > kMaxUnsentBytes) return false;
  if (slots_.empty()) return true;
  const config::Sessions& limits = context_.rules()->settings.sessions;
  const Slot& last = *slots_.back();
  return last.stage >= Slot::Stage::dispatched && !last.passage.holds_session && slots_.size() < limits.pipeline &&
         slot_bytes_ < kBytesOutsideBudget;
}

bool Session::take_frames() {
  bool took = false;
  for (; has_room(); took = true) {
    const Status status = framer_.status();
    if (status == Status::whole) {
      partial_since_ = core::kNever;
      take(framer_.take());
    } else if (status == Status::bad_length) {
      refuse_stream("bad_frame", framer_.explain_bad_length());
    } else {
      if (input_ended_) stop_input(status == Status::empty ? "client_closed" : "connection_lost");
      break;
    }
  }
  return took;
}

// The bytes that the client is sending count as a command, so it is told why before the close.
void Session::refuse_stream(std::string_view cause, std::string_view reason) {
  log::warning("closing the connection from {}: {}", peer.address.text(), reason);
  answer(add_slot(), epp::Code::failed_closing, reason);
  stop_input(cause);
  wake();
}

void Session::pace_input() {
  const std::size_t unread = framer_.buffered() + (wire_ ? wire_->held_input() : 0);
  const std::size_t holding = unread + slot_bytes_;
  const bool grew = holding > counted_bytes_;
  const bool affordable = context_.count_buffered(static_cast<std::int64_t>(holding) -
                                                  static_cast<std::int64_t>(std::exchange(counted_bytes_, holding)));
  if (!end_cause_.empty()) return;
  const bool open = has_room();
  if (!affordable && grew && open && unread > kBytesOutsideBudget)
    return refuse_stream("over_budget", "the gateway has no memory for a frame this large just now");
  const bool wanted = open || framer_.buffered() < kReadAheadBytes;
  if (std::exchange(reading_, wanted) != wanted) wire_->set_reading(wanted);
  partial_since_ = open && unread > 0 ? std::min(partial_since_, now()) : core::kNever;
}

void Session::apply_deadlines() {
  if (!end_cause_.empty()) return;
  const config::Sessions& limits = context_.rules()->settings.sessions;
  if (now() - connected_at_ >= limits.max_age)
    retire(now(), "max_age", "this session has reached its greatest age; log in again");
  const core::Time frame_deadline =
      partial_since_ == core::kNever ? core::kNever : partial_since_ + limits.frame_timeout;
  if (now() >= frame_deadline)
    return refuse_stream("frame_timeout", "the rest of a frame did not come within " +
                                              config::text_of(limits.frame_timeout) + "; is its length right?");
  core::Time next =
      std::min(frame_deadline, retire_at_ == core::kNever ? connected_at_ + limits.max_age : core::kNever);
  // Each slot has deadlines of its own.
  if (slots_.empty()) {
    const core::Time idle_deadline =
        channels_ ? active_at_ + limits.idle_timeout : connected_at_ + limits.login_timeout;
    const core::Time retired = retire_at_ == core::kNever ? core::kNever : retire_at_ + kRetirementGrace;
    next = std::min({next, idle_deadline, retired});
    if (now() >= retired) return end_while_idle(retire_cause_, retire_reason_);
    if (now() >= idle_deadline) {
      if (!channels_)
        log::info("closing the connection from {}: {}", peer.address.text(),
                  greeted_ ? "no login in time" : "no backend has greeted yet");
      return end_while_idle(channels_ ? "idle_timeout" : "login_timeout",
                            "the session timed out inside a frame; is its length right?");
    }
  }
  wake_by(next);
}

// A client that has begun a frame expects a reply, and some handle a silent close badly.
void Session::end_while_idle(std::string_view cause, std::string_view reason) {
  partial_since_ == core::kNever ? stop_input(cause) : refuse_stream(cause, reason);
}

void Session::stop_input(std::string_view cause) {
  if (end_cause_.empty()) end_cause_ = cause;
  framer_.clear();
}

void Session::hang_up(std::string_view cause) {
  stop_input(cause);
  wire_.reset();
  permit_.reset();
  recall("the session ended before the command was sent");
}

}  // namespace eppgate::session
