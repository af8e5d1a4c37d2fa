#include "gateway/upstream/links/link.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/transaction.h"
#include "gateway/xml/text.h"

namespace eppgate::upstream {
namespace {

using Kind = epp::ReplyHead::Kind;

constexpr int kDepthWhileUnmeasured = 4;
constexpr core::Duration kPartingTime = std::chrono::milliseconds(250);
constexpr core::Duration kUnlistedPartingTime = std::chrono::seconds(1);

bool is_command(epp::Verb verb) { return verb > epp::Verb::logout; }

std::size_t hash_of(std::string_view transaction) {
  return transaction.empty() ? 0 : std::hash<std::string_view>()(transaction) | 1;
}

// Of the value, as for a command. The reply has passed no scanner, so a bad reference stays as it is.
std::size_t hash_of_written(std::string_view text) {
  if (std::ranges::none_of(text, [](char c) { return c == '&' || xml::is_space(c); })) return hash_of(text);
  thread_local std::string value;
  value.clear();
  while (!text.empty()) {
    const xml::CodePoint reference = text[0] == '&' ? xml::read_reference(text) : xml::CodePoint{};
    if (reference.bytes == 0) {
      value += text[0];
    } else {
      xml::append_utf8(value, reference.value);
    }
    text.remove_prefix(std::max<std::size_t>(reference.bytes, 1));
  }
  xml::normalise(value, 0, xml::Spacing::collapse);
  return hash_of(value);
}

bool fits(Kind kind, epp::Verb verb) {
  if (kind == Kind::greeting) return verb == epp::Verb::hello;
  return kind == Kind::response || (kind == Kind::extension && verb == epp::Verb::extension);
}

}  // namespace

Link::Link(core::Scheduler& scheduler, Dialer& dialer, WorkerPool& pool, WorkerBackend& backend,
           const std::string& registrar, const core::Peer* client, core::Duration max_wait, LinkOwner& owner)
    : scheduler_(scheduler),
      pool_(pool),
      backend_(backend),
      record_(backend.health().record_of(registrar)),
      owner_(&owner),
      opened_at_(scheduler.now()),
      close_at_(opened_at_ + max_wait),
      transport_(dialer.dial(pool.pool(), *backend.shared, client, *this)) {
  ++backend_.shared->links;
  backend_.links->add();
}

Link::~Link() {
  for (const Sent& sent : sent_) {
    if (sent.request != nullptr) sent.request->withdraw();
  }
  --backend_.shared->links;
  backend_.links->add(-1);
}

void Link::enter_service(LinkOwner& owner, core::Task& holder, LinkPermits permits) {
  owner_ = &owner;
  permits_ = std::move(permits);
  permits_.for_each([&](LinkPermit& permit) { permit.serve(holder); });
  logged_in_at_ = last_used_at_ = scheduler_.now();
  if (state_ == State::greeted) state_ = State::serving;
}

bool Link::is_awaited_by(const core::Task* owner) const {
  return std::ranges::any_of(sent_,
                             [owner](const Sent& sent) { return sent.request && sent.request->owner() == owner; });
}

bool Link::is_recalled() const {
  return (permits_.at_registry && permits_.at_registry->is_recalled()) ||
         (permits_.on_worker && permits_.on_worker->is_recalled());
}

core::Duration Link::expected_work(epp::Class kind) const {
  const core::Duration known = backend_.service_times[static_cast<std::size_t>(kind)];
  return known != core::Duration() ? known : pool_.settings().timeout / (2 * kDepthWhileUnmeasured);
}

bool Link::has_room_for(const UpstreamRequest& request) const {
  if (!takes_commands()) return false;
  if (sent_.empty()) return true;
  const config::Pool& settings = pool_.settings();
  return sent_.size() < settings.pipeline && sent_.front().verb != epp::Verb::hello &&
         work_ahead_ + expected_work(request.message().kind) <= settings.timeout / 2;
}

std::size_t Link::room_for(const UpstreamRequest& request) const {
  if (!has_room_for(request)) return 0;
  const auto by_time = (pool_.settings().timeout / 2 - work_ahead_) / expected_work(request.message().kind);
  return std::clamp(static_cast<std::size_t>(by_time), std::size_t{1}, pool_.settings().pipeline - sent_.size());
}

void Link::transmit(const Message& message, UpstreamRequest* request) {
  last_sent_at_ = scheduler_.now();
  if (sent_.empty()) head_since_ = last_sent_at_;
  const core::Duration work = expected_work(message.kind);
  work_ahead_ += work;
  sent_.push_back({request, last_sent_at_, work, message.verb, message.kind, hash_of(message.transaction)});
  transport_->send(message);
}

void Link::send(UpstreamRequest& request) {
  const Message& message = request.message();
  request.on_sent(*this, backend_);
  if (request.alias().empty()) {
    transmit(message, &request);
  } else {
    const core::Secret frame = epp::with_transaction(message.frame, request.alias());
    transmit({frame.view(), message.verb, message.kind, request.alias()}, &request);
  }
  last_used_at_ = last_sent_at_;
  if (awaited_++ == 0) permits_.for_each([](LinkPermit& permit) { permit.set_idle_since(core::kNever); });
  ++backend_.outstanding;
  backend_.in_flight->add();
  if (is_command(message.verb)) backend_.health().note_sent(*record_, message.kind, pool_.settings(), last_sent_at_);
  if (message.verb == epp::Verb::logout) stop_serving(State::logging_out);
}

void Link::send_hello(core::Duration max_wait) {
  transmit({epp::write_hello(pool_.pool().envelope), epp::Verb::hello, epp::Class::session, {}}, nullptr);
  close_at_ = last_sent_at_ + max_wait;
}

void Link::remove(UpstreamRequest& request) {
  std::ranges::find(sent_, &request, &Sent::request)->request = nullptr;
  if (--awaited_ == 0) permits_.for_each([this](LinkPermit& permit) { permit.set_idle_since(scheduler_.now()); });
  --backend_.outstanding;
  backend_.in_flight->add(-1);
}

void Link::lose(const Sent& sent, Loss loss) {
  UpstreamRequest* request = sent.request;
  if (request == nullptr) return;
  request->on_lost(loss, scheduler_.now() - sent.at);
  report_result(*request);
}

void Link::report_result(UpstreamRequest& request) {
  if (owner_->on_result(*this, request) == LinkOwner::LinkFate::retire) retire();
}

void Link::retire() { stop_serving(State::retiring); }

void Link::stop_serving(State next) {
  if (state_ >= next) return;
  if (state_ == State::serving) permits_.for_each([](LinkPermit& permit) { permit.give_up(); });
  state_ = next;
}

void Link::log_out() {
  stop_serving(State::logging_out);
  const std::string transaction = epp::fresh_transaction();
  transmit({epp::write_logout(pool_.pool().envelope, transaction), epp::Verb::logout, epp::Class::session, transaction},
           nullptr);
}

core::Time Link::apply_deadlines() {
  const core::Time now = scheduler_.now();
  const core::Duration timeout = pool_.settings().timeout;
  if (state_ == State::connecting && now >= close_at_)
    close(pool_.pool().describe_no_greeting(transport_->is_connected(), close_at_ - opened_at_), true);
  if (state_ != State::closed && now >= close_at_) close("no reply to a hello", true);
  if (!sent_.empty() && now >= head_since_ + timeout) give_up_on_head();
  if (has_stalled_ && awaited_ == 0 && !sent_.empty() && state_ != State::logging_out)
    close("no reply within " + config::text_of(timeout), false);
  const bool is_down = backend_.health().reachability() == BackendHealth::State::down;
  const bool awaits_hello = !sent_.empty() && sent_.front().verb == epp::Verb::hello;
  if (state_ == State::retiring && awaited_ == 0 && (!awaits_hello || is_down)) log_out();
  if (state_ == State::closed) return core::kNever;

  // A backend that is down is told, in case it listens, but nobody waits for its answer. No probe watches one that is
  // no longer listed, and it may well have gone.
  if (state_ == State::logging_out && (is_down || (!backend_.listed && sent_.size() == 1))) {
    const core::Duration max_wait =
        is_down ? kPartingTime : std::max(kUnlistedPartingTime, 3 * backend_.health().answer_time());
    const core::Time parted_at = last_sent_at_ + std::min(max_wait, timeout);
    if (now < parted_at) return parted_at;
    close("no reply to a logout", false);
    return core::kNever;
  }
  return sent_.empty() ? close_at_ : std::min(close_at_, head_since_ + timeout);
}

// Queries behind it can be asked elsewhere. Transforms cannot, so they get one more timeout.
void Link::give_up_on_head() {
  const core::Duration timeout = pool_.settings().timeout;
  const std::string cause = "no reply within " + config::text_of(timeout);
  if (state_ == State::logging_out || has_stalled_) return close(cause, false);
  has_stalled_ = true;
  retire();
  permits_.for_each([](LinkPermit& permit) { permit.note_progress(); });
  report_failure(cause);
  backend_.note_latency(timeout, scheduler_.now());
  head_since_ = scheduler_.now();
  lose(sent_.front(), Loss::timed_out);
  for (Sent& sent : sent_) {
    if (sent.kind == epp::Class::query) lose(sent, Loss::behind_another);
  }
}

// It counts once, against the command that the backend was working on.
void Link::report_failure(std::string_view cause) {
  pool_.note_fault(backend_, cause);
  if (!sent_.empty()) report_failed_command(sent_.front(), cause);
}

void Link::report_failed_command(const Sent& sent, std::string_view cause) {
  if (!is_command(sent.verb)) return;
  const Demand demand{record_->registrar(), sent.kind, scheduler_.now()};
  const bool has_alternative = pool_.balancer().has_alternative(backend_, demand);
  pool_.note_failure(backend_, *record_, {{sent.kind, sent.verb}, sent.at, cause, has_alternative}, demand.now);
}

// A backend that skips or repeats a reply would hand every later one to the wrong command. Backends may omit or
// alter a clTRID, so only that of a neighbouring command counts as proof.
bool Link::answers_another(std::string_view frame) const {
  const std::size_t echoed = hash_of_written(epp::find_echoed_transaction(frame));
  if (echoed == 0 || echoed == sent_.front().transaction) return false;
  return std::ranges::count(answered_, echoed) != 0 || std::ranges::count(sent_, echoed, &Sent::transaction) != 0;
}

void Link::on_frame(std::string_view frame) {
  if (state_ == State::closed) return;
  last_heard_at_ = scheduler_.now();
  close_at_ = core::kNever;
  if (state_ == State::connecting) return take_greeting(frame);
  const epp::ReplyHead head = epp::read_reply_head(frame);
  if (sent_.empty()) return close("it sent a frame that nothing asked for", !epp::ends_session(head.code));
  if (!fits(head.kind, sent_.front().verb)) return close("it sent something other than an EPP reply", true);
  if (answers_another(frame)) return close("it answered a command out of turn", true);
  take_reply(frame, head.code);
}

void Link::take_greeting(std::string_view frame) {
  first_frame_ = frame;
  const epp::ReplyHead head = epp::read_reply_head(frame);
  if (head.kind != Kind::greeting) return close(epp::describe_missing_greeting(head), true);
  state_ = State::greeted;
  owner_->on_link_change();
}

void Link::note_answer(const Sent& sent, epp::Code code) {
  const bool is_use_error = code == epp::Code::use_error;
  use_errors_in_a_row_ = is_use_error ? use_errors_in_a_row_ + 1 : 0;
  has_worked_ = has_worked_ || !is_use_error;
  if (has_stalled_) return;
  const core::Time now = scheduler_.now();
  if (!is_use_error) backend_.note_service_time(sent.kind, now - head_since_);
  // A backend that forgets a session is not sick, unless it forgets new ones too.
  const bool is_forgetful = !has_worked_ && takes_commands() && now < logged_in_at_ + kNewLink;
  if (epp::is_server_error(code) || is_forgetful) {
    report_failed_command(sent, "it answered " + std::to_string(epp::number_of(code)));
  } else if (!is_use_error) {
    backend_.health().note_success(*record_, {sent.kind, sent.verb}, pool_.settings(), now);
  }
}

void Link::take_reply(std::string_view frame, epp::Code code) {
  const core::Time now = scheduler_.now();
  Sent& sent = sent_.front();
  // The .ee registry also throttles with 2502, and keeps the session.
  const bool throttled = code == epp::Code::session_limit && pool_.settings().protocol == config::Protocol::epp_proxy &&
                         sent.verb != epp::Verb::login;
  const bool ends = (epp::ends_session(code) && !throttled) || sent.verb == epp::Verb::logout;
  if (ends) retire();
  if (!takes_commands()) permits_.for_each([](LinkPermit& permit) { permit.note_progress(); });
  if (sent.verb == epp::Verb::logout && code == epp::Code::use_error && permits_.at_registry)
    permits_.at_registry->note_forgotten();
  if (is_command(sent.verb)) note_answer(sent, code);
  UpstreamRequest* request = sent.request;
  if (request != nullptr) {
    request->on_reply(frame, code, ends, now - sent.at);
    backend_.note_latency(now - sent.at, now);
    backend_.durations->observe(now - sent.at);
  }
  answered_[answers_++ % answered_.size()] = sent.transaction;
  if (request != nullptr) report_result(*request);
  work_ahead_ -= sent.expected_work;
  head_since_ = now;
  sent_.erase(sent_.begin());
  if (ends) return close("it ended the session with " + std::to_string(epp::number_of(code)), false);
  if (request == nullptr || !takes_commands()) owner_->on_link_change();
}

// A backend may hang up on an idle link, or in place of answering a logout.
void Link::on_closed(std::string_view cause) {
  if (state_ == State::connecting && transport_->is_connected())
    return close(std::string(cause) + pool_.pool().advice_on_hang_up(), true);
  close(cause, state_ == State::connecting || (awaited_ > 0 && state_ != State::logging_out && !has_stalled_));
}

void Link::on_unsent(std::string_view cause) {
  retire();
  if (UpstreamRequest* request = sent_.empty() ? nullptr : sent_.back().request) {
    request->on_unsent(scheduler_.now() - sent_.back().at);
    report_result(*request);
  }
  close(cause, true);
}

void Link::close(std::string_view cause, bool fault) {
  if (state_ == State::closed) return;
  stop_serving(State::closed);
  close_cause_ = cause;
  if (fault) report_failure(cause);
  // Last first, so that the owner knows of a lost transform before it thinks of repeating an earlier query.
  for (std::size_t i = sent_.size(); i-- > 0;) lose(sent_[i], i == 0 ? Loss::link_closed : Loss::behind_another);
  sent_.clear();
  owner_->on_link_change();
}

}  // namespace eppgate::upstream
