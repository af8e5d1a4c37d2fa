#include "gateway/upstream/links/link.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/reply_reader.h"
#include "gateway/xml/text.h"

namespace eppgate::upstream {
namespace {

using Kind = epp::ReplyHead::Kind;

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
           const core::Peer* client, LinkOwner& owner, Use use)
    : scheduler_(scheduler),
      pool_(pool),
      backend_(backend),
      owner_(&owner),
      use_(use),
      opened_at_(scheduler.now()),
      last_sent_at_(opened_at_),
      last_used_at_(opened_at_),
      transport_(dialer.dial(pool.pool(), *backend.shared, client, *this)) {
  if (use_ == Use::probe) return;
  ++backend_.shared->links;
  backend_.links->add();
}

Link::~Link() {
  for (const Sent& sent : sent_) {
    if (sent.request != nullptr) forget(*sent.request);
  }
  if (use_ == Use::probe) return;
  --backend_.shared->links;
  backend_.links->add(-1);
}

void Link::transmit(const Message& message, Request* request) {
  last_sent_at_ = scheduler_.now();
  sent_.push_back({request, last_sent_at_, message.verb, false, hash_of(message.transaction)});
  transport_->send(message);
}

void Link::send(Request& request) {
  transmit(request.message, &request);
  last_used_at_ = last_sent_at_;
  request.link = this;
  request.backend = &backend_;
  ++request.attempts;
  ++awaited_;
  ++backend_.outstanding;
  backend_.in_flight->add();
}

void Link::send_own(std::string_view frame, epp::Verb verb) {
  transmit({frame, verb, epp::Class::session, {}}, nullptr);
}

void Link::forget(Request& request) {
  std::ranges::find(sent_, &request, &Sent::request)->request = nullptr;
  request.link = nullptr;
  --awaited_;
  --backend_.outstanding;
  backend_.in_flight->add(-1);
}

void Link::complete(Sent& sent, Outcome outcome) {
  if (sent.request == nullptr) return;
  Request& request = *sent.request;
  forget(request);
  request.outcome = outcome;
  request.backend_time += scheduler_.now() - sent.at;
  owner_->on_result(request);
}

void Link::log_out(std::string_view frame) {
  retired_ = true;
  if (state_ != State::open || awaited_ > 0 || std::exchange(logging_out_, true)) return;
  send_own(frame, epp::Verb::logout);
}

core::Time Link::tend() {
  const core::Time now = scheduler_.now();
  const config::Pool& settings = pool_.settings();
  if (state_ == State::connecting) {
    if (now < opened_at_ + settings.connect_timeout) return opened_at_ + settings.connect_timeout;
    close("no greeting within " + config::text_of(settings.connect_timeout) +
              (settings.tls ? "" : "; does it expect TLS?"),
          true);
  }
  const core::Duration patience = use_ == Use::probe ? settings.connect_timeout : settings.timeout;
  core::Time next = core::kNever;
  for (Sent& sent : sent_) {
    if (sent.overdue) continue;
    if (now < sent.at + patience) {
      next = sent.at + patience;
      break;
    }
    sent.overdue = retired_ = true;
    if (!std::exchange(stalled_, true) && use_ == Use::traffic && !logging_out_)
      pool_.note_fault(backend_, "no reply within " + config::text_of(patience));
    backend_.note_delay(patience, now);
    complete(sent, Outcome::unknown);
  }
  // The other sessions' commands on a stalled link still get their own time.
  if (stalled_ && awaited_ == 0) close("no reply within " + config::text_of(patience), false);
  return next;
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
  const epp::ReplyHead head = epp::read_reply_head(frame);
  if (state_ == State::connecting) {
    if (head.kind != Kind::greeting) {
      close(head.kind == Kind::response
                ? "it answered " + std::to_string(epp::number_of(head.code)) + " in place of a greeting"
                : "its first frame is no EPP greeting",
            true);
      return;
    }
    state_ = State::open;
    greeting_ = frame;
    owner_->on_link_change();
    return;
  }
  if (sent_.empty()) return close("it sent a frame that nothing asked for", !epp::ends_session(head.code));
  if (!fits(head.kind, sent_.front().verb)) return close("it sent something other than an EPP reply", true);
  if (answers_another(frame)) return close("it answered a command out of turn", true);

  Sent& sent = sent_.front();
  // The .ee registry also throttles with 2502, and keeps the session.
  const bool throttled = head.code == epp::Code::session_limit &&
                         pool_.settings().protocol == config::Protocol::epp_proxy && sent.verb != epp::Verb::login;
  const bool ends = (epp::ends_session(head.code) && !throttled) || sent.verb == epp::Verb::logout;
  if (ends) retired_ = true;
  if (sent.request != nullptr) {
    sent.request->reply = frame;
    sent.request->code = head.code;
    sent.request->ends_session = ends;
    if (use_ == Use::traffic) backend_.note_reply(scheduler_.now() - sent.at, scheduler_.now());
  }
  const bool own = sent.request == nullptr;
  answered_[answers_++ % answered_.size()] = sent.transaction;
  complete(sent, Outcome::replied);
  sent_.erase(sent_.begin());
  if (ends) return close("it ended the session with " + std::to_string(epp::number_of(head.code)), false);
  if (own || retired_) owner_->on_link_change();
}

// A backend may hang up on an idle link, or in place of answering a logout.
void Link::on_closed(std::string_view cause) {
  const bool expected = !sent_.empty() && sent_.front().verb == epp::Verb::logout;
  close(cause, state_ == State::connecting || (awaited_ > 0 && !expected));
}

void Link::on_unsent(std::string_view cause) {
  retired_ = true;
  if (!sent_.empty()) complete(sent_.back(), Outcome::failed);
  close(cause, true);
}

void Link::close(std::string_view cause, bool fault) {
  if (std::exchange(state_, State::closed) == State::closed) return;
  close_cause_ = cause;
  if (fault && use_ == Use::traffic) pool_.note_fault(backend_, cause);
  // Last first, so that the owner knows of a lost transform before it thinks of repeating an earlier query.
  for (auto sent = sent_.rbegin(); sent != sent_.rend(); ++sent) complete(*sent, Outcome::unknown);
  sent_.clear();
  owner_->on_link_change();
}

}  // namespace eppgate::upstream
