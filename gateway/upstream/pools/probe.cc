#include "gateway/upstream/pools/probe.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/log.h"

namespace eppgate::upstream {
namespace {

constexpr core::Duration kQuickInterval = std::chrono::milliseconds(250);  // while a backend's health is in doubt
constexpr core::Duration kDay = std::chrono::hours(24);
constexpr std::size_t kMaxDoublings = 7;

int doubled(std::size_t times) { return 1 << std::min(times, kMaxDoublings); }

}  // namespace

Probe::Probe(core::Scheduler& scheduler, Dialer& dialer, std::shared_ptr<Backend> backend,
             std::function<void()> on_news)
    : Task(scheduler), dialer_(dialer), backend_(std::move(backend)), on_news_(std::move(on_news)) {
  wake();
}

void Probe::on_frame(std::string_view frame) {
  if (!frame_) frame_ = frame;
  wake();
}

void Probe::on_closed(std::string_view cause) {
  if (!close_cause_) close_cause_ = cause;
  wake();
}

void Probe::run() {
  if (const auto frame = std::exchange(frame_, {})) {
    slowest_answer_ = std::max(slowest_answer_, now() - step_at_);
    if (slowest_answer_ > backend_->health.answer_time()) backend_->health.note_answer_time(slowest_answer_);
    step_at_ = silent_since_ = now();
    if (step_ == Step::greeting) {
      take_greeting(*frame);
    } else {
      take_answer_to_hello(*frame);
    }
  }
  if (const auto cause = std::exchange(close_cause_, {})) {
    silent_since_ = core::kNever;
    fail(*cause);
  }
  if (step_ == Step::resting) {
    if (failures_ == 0 && backend_->health.take_probe_request()) next_ = std::min(next_, step_at_ + kQuickInterval);
    if (now() < next_) return wake_by(std::min(next_, now() + kQuickInterval));
    begin();
  }
  apply_deadlines();
}

void Probe::begin() {
  backend_->health.sweep(now());
  step_ = Step::greeting;
  step_at_ = now();
  silent_since_ = std::min(silent_since_, now());
  slowest_answer_ = {};
  transport_ = dialer_.dial(*pool_, *backend_, nullptr, *this);
}

void Probe::take_greeting(const std::string& frame) {
  const epp::ReplyHead head = epp::read_reply_head(frame);
  if (head.code == epp::Code::session_limit && greeting_) return pass();  // it is full, and its links still work
  if (head.kind != epp::ReplyHead::Kind::greeting) return fail(epp::describe_missing_greeting(head));
  auto fresh = epp::read_greeting(frame);
  if (!fresh) return fail("its greeting is not well-formed, or offers no object");
  if (fresh != greeting_) {
    if (fresh->policy.empty()) {
      log::warning(backend_->log_fields(),
                   "{}: its greeting has no valid data collection policy (dcp), so ours cannot state it",
                   backend_->title);
    }
    greeting_ = std::move(fresh);
    on_news_();
  }
  const std::string mismatch = describe_foreign_envelope();
  if (!mismatch.empty() && mismatch != envelope_warning_)
    log::warning(backend_->log_fields(), "{}: {}", backend_->title, mismatch);
  envelope_warning_ = mismatch;
  step_ = Step::hello;
  if (!close_cause_) transport_->send({epp::write_hello(pool_->envelope), epp::Verb::hello, epp::Class::session, {}});
}

// Some registries refuse a hello before login, so any answer will do, unless the envelope is the likely cause.
void Probe::take_answer_to_hello(const std::string& frame) {
  const epp::ReplyHead::Kind kind = epp::read_reply_head(frame).kind;
  if (kind == epp::ReplyHead::Kind::not_epp) return fail("it sent something other than an EPP reply");
  if (kind != epp::ReplyHead::Kind::greeting && !envelope_warning_.empty()) return fail("it refuses our hello");
  pass();
}

std::string Probe::describe_foreign_envelope() const {
  if (greeting_->envelope == pool_->envelope) return {};
  if (greeting_->envelope.empty())
    return "its greeting has no namespace, while validation.envelope is " + pool_->envelope;
  return fmt::format(
      "its greeting is in the namespace {}, so logins will fail unless it also takes {}; set "
      "validation.envelope to the former",
      greeting_->envelope, pool_->envelope);
}

std::string Probe::describe_likely_remedy() const {
  if (step_ == Step::hello) return envelope_warning_.empty() ? "" : "; " + envelope_warning_;
  return transport_->is_connected() && !greeting_ ? pool_->advice_on_hang_up() : "";
}

// A slow registry gets the pool's whole timeout for each answer. One that used to be quick is called down sooner,
// though the probe waits on, and learns its new pace if it does answer.
void Probe::apply_deadlines() {
  const config::Pool& settings = pool_->settings;
  const auto probes = static_cast<int>(std::max<std::size_t>(settings.health.fall, 2));
  const core::Duration overdue =
      std::max(std::min(settings.connect_timeout, kDay) * probes, 3 * backend_->health.answer_time());
  const core::Duration max_wait = std::min(pool_->longest_silence(), overdue * doubled(failures_ + 1));
  if (now() < silent_since_ + overdue) {
    wake_by(silent_since_ + overdue);
  } else if (backend_->health.note_probe_overdue(describe_silence(overdue), now())) {
    pool_->state->announce_change();
  }
  if (now() < step_at_ + max_wait) return wake_by(step_at_ + max_wait);
  fail(describe_silence(max_wait));
  wake();
}

std::string Probe::describe_silence(core::Duration time) const {
  if (step_ == Step::hello) return "no reply to a hello within " + config::text_of(time);
  return pool_->describe_no_greeting(transport_->is_connected(), time);
}

void Probe::pass() {
  BackendHealth& health = backend_->health;
  const config::Health& settings = pool_->settings.health;
  failures_ = 0;
  silent_since_ = core::kNever;
  health.note_answer_time(slowest_answer_);
  if (health.note_probe_passed(settings, !pool_->has_backend_up(), now())) pool_->state->announce_change();
  const bool is_up = health.reachability() == BackendHealth::State::up;
  rest(is_up ? settings.interval : std::min(settings.interval, kQuickInterval));
}

void Probe::fail(const std::string& cause) {
  const config::Health& settings = pool_->settings.health;
  const bool is_first = !has_tried();
  ++failures_;
  if (backend_->health.note_probe_failed(settings, cause + describe_likely_remedy(), now()))
    pool_->state->announce_change();
  // A backend that wants a certificate in every PROXY header but LOCAL ones has no way to tell us so.
  if (step_ == Step::greeting && transport_->is_connected())
    backend_->takes_only_local_probes = !backend_->takes_only_local_probes;
  if (is_first) on_news_();
  rest(std::min(settings.interval, kQuickInterval * doubled(failures_ - std::min(failures_, settings.fall))));
}

void Probe::rest(core::Duration pause) {
  transport_.reset();
  close_cause_.reset();
  step_ = Step::resting;
  step_at_ = now();
  next_ = now() + scheduler().jittered(pause);
}

}  // namespace eppgate::upstream
