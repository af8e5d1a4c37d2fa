#include "gateway/upstream/links/link.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "gateway/core/invariant.h"
#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/transaction.h"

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

// Some registries echo a clTRID in another case, or cut short, so this hashes only its start, without regard to case.
std::size_t likeness_of(std::string_view transaction) {
  std::array<std::uint64_t, 4> words{};
  if (!transaction.empty()) std::memcpy(words.data(), transaction.data(), std::min(transaction.size(), sizeof words));
  std::uint64_t hash = 0;
  for (const std::uint64_t word : words) {
    hash = (hash ^ (word | 0x2020202020202020U)) * 0x9E3779B97F4A7C15U;
    hash ^= hash >> 32;
  }
  return hash;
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
  for (const SentCommand& sent : sent_.all()) {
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
  return std::ranges::any_of(
      sent_.all(), [owner](const SentCommand& sent) { return sent.request && sent.request->owner() == owner; });
}

bool Link::is_reclaimed() const {
  return (permits_.at_registry && permits_.at_registry->is_reclaimed()) ||
         (permits_.on_worker && permits_.on_worker->is_reclaimed());
}

core::Duration Link::expected_work(epp::Class kind) const {
  const core::Duration known = backend_.service_times[static_cast<std::size_t>(kind)];
  return known != core::Duration() ? known : pool_.settings().timeout / (2 * kDepthWhileUnmeasured);
}

// A backend may work on all of a link's commands at once, so a transform could take effect out of turn.
bool Link::pipelines(epp::Class kind) const {
  if (pool_.settings().pipeline == 1) return false;
  if (pool_.keeps_order()) return true;
  return kind == epp::Class::query && echoes_transactions_ == true && !pool_.omits_transactions(scheduler_.now());
}

bool Link::has_room_for(const UpstreamRequest& request) const {
  if (!takes_commands()) return false;
  if (sent_.empty()) return true;
  const config::Pool& settings = pool_.settings();
  const Message& message = request.message();
  // A command that must travel alone is the only one, and so the oldest.
  if (sent_.size() >= settings.pipeline || sent_.front().transaction == 0) return false;
  if (!pipelines(message.kind) || !pipelines(sent_.front().kind)) return false;
  if (sent_.expected_work() + expected_work(message.kind) > settings.timeout / 2) return false;
  const std::string_view transaction = request.transaction_on_link();
  if (message.kind == epp::Class::query) return !transaction.empty() || epp::can_add_transaction(message.frame);
  return !transaction.empty() && !sent_.has_like(likeness_of(transaction));
}

std::size_t Link::room_for(const UpstreamRequest& request) const {
  if (!has_room_for(request)) return 0;
  const epp::Class kind = request.message().kind;
  if (!pipelines(kind)) return 1;
  const auto by_time = (pool_.settings().timeout / 2 - sent_.expected_work()) / expected_work(kind);
  return std::clamp(static_cast<std::size_t>(by_time), std::size_t{1}, pool_.settings().pipeline - sent_.size());
}

void Link::transmit(const Message& message, UpstreamRequest* request) {
  last_sent_at_ = scheduler_.now();
  if (sent_.empty()) head_since_ = last_sent_at_;
  const std::size_t transaction = hash_of(message.transaction);
  const std::size_t likeness = likeness_of(message.transaction);
  EPPGATE_INVARIANT(transaction == 0 || !sent_.has_like(likeness));
  sent_.push({request, last_sent_at_, expected_work(message.kind), transaction, likeness, message.verb, message.kind});
  transport_->send(message);
}

void Link::send(UpstreamRequest& request, bool has_followers) {
  const Message& message = request.message();
  EPPGATE_INVARIANT(state_ == State::greeted ? message.verb == epp::Verb::login : has_room_for(request));
  // After a login without a clTRID, a query must show whether the backend echoes them before others may join it.
  const bool may_pipeline =
      pipelines(message.kind) || (!echoes_transactions_.has_value() && pool_.settings().pipeline > 1);
  if (message.kind == epp::Class::query && (!sent_.empty() || (has_followers && may_pipeline))) {
    const std::string_view transaction = request.transaction_on_link();
    if (transaction.empty() ? epp::can_add_transaction(message.frame) : sent_.has_like(likeness_of(transaction)))
      request.take_distinct_transaction();
  }
  was_filled_in_order_ = pool_.keeps_order() && (sent_.empty() || was_filled_in_order_);
  request.on_sent(*this, backend_);
  if (request.alias().empty()) {
    transmit(message, &request);
  } else if (message.verb != epp::Verb::login) {
    thread_local std::string frame;
    epp::write_with_transaction(frame, message.frame, message.transaction, request.alias());
    transmit({frame, message.verb, message.kind, request.alias()}, &request);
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
  const std::span<SentCommand> commands = sent_.all();
  std::ranges::find(commands, &request, &SentCommand::request)->request = nullptr;
  if (--awaited_ == 0) permits_.for_each([this](LinkPermit& permit) { permit.set_idle_since(scheduler_.now()); });
  --backend_.outstanding;
  backend_.in_flight->add(-1);
}

void Link::on_request_dropped(std::unique_ptr<InFlightPermit>& permit) {
  if (permit) turns_of_dropped_.push_back(std::move(permit));
  owner_->on_link_change();
}

void Link::lose(const SentCommand& sent, Loss loss) {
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
  for (const SentCommand& sent : sent_.all()) {
    if (sent.kind == epp::Class::query) lose(sent, Loss::behind_another);
  }
}

// It counts once, against the command that the backend was working on.
void Link::report_failure(std::string_view cause) {
  pool_.note_fault(backend_, cause);
  if (!sent_.empty()) report_failed_command(sent_.front(), cause);
}

void Link::report_failed_command(const SentCommand& sent, std::string_view cause) {
  if (!is_command(sent.verb)) return;
  const Demand demand{record_->registrar(), sent.kind, scheduler_.now()};
  const bool has_alternative = pool_.balancer().has_alternative(backend_, demand);
  pool_.note_failure(backend_, *record_, {{sent.kind, sent.verb}, sent.at, cause, has_alternative}, demand.now);
}

// Backends may omit or alter a clTRID. Such a reply is paired only where it can be no other command's.
const SentCommand* Link::pair_with_command(std::string_view reply, epp::Code code) {
  const std::string_view written = epp::find_echoed_transaction(reply);
  std::size_t echoed = written.find('&') == std::string_view::npos ? hash_of(written) : 0;
  const SentCommand* sent = sent_.find(echoed);
  const bool may_stand_elsewhere = !written.empty() || pool_.settings().pipeline > 1;
  if (sent == nullptr && may_stand_elsewhere && code != epp::Code::none) {
    echoed = hash_of(epp::find_text(reply, "clTRID"));
    sent = sent_.find(echoed);
  }
  if (sent != nullptr) {
    if (sent != &sent_.front() && is_command(sent->verb)) pool_.note_reply_out_of_order(backend_);
    echoes_transactions_ = true;
    return sent;
  }

  if (echoed != 0 && std::ranges::count(answered_, echoed) != 0) {
    close("it answered a command out of turn", true);
    return nullptr;
  }
  const SentCommand& oldest = sent_.front();
  // A backend's last word is about the session, and any query can bear it.
  const bool is_last_word = epp::ends_session(code) && oldest.kind == epp::Class::query;
  // A reload that takes keeps_order away leaves no other way to pair what is in flight.
  const bool is_in_order = pool_.settings().keeps_order ? pool_.keeps_order() : was_filled_in_order_;
  if (sent_.size() == 1 || oldest.verb == epp::Verb::hello || is_in_order || is_last_word) {
    if (oldest.transaction != 0) echoes_transactions_ = false;
    return &oldest;
  }
  if (awaited_ > 0) pool_.note_unpaired_reply(backend_, scheduler_.now());
  close("it sent a reply without the clTRID of any command", false);
  return nullptr;
}

void Link::on_frame(std::string_view frame) {
  if (state_ == State::closed) return;
  last_heard_at_ = scheduler_.now();
  close_at_ = core::kNever;
  if (state_ == State::connecting) return take_greeting(frame);
  const epp::ReplyHead head = backend_.reply_heads.read(frame);
  if (sent_.empty()) return close("it sent a frame that nothing asked for", !epp::ends_session(head.code));
  if (!fits(head.kind, sent_.front().verb)) return close("it sent something other than an EPP reply", true);
  if (const SentCommand* sent = pair_with_command(frame, head.code)) take_reply(*sent, frame, head.code);
}

void Link::take_greeting(std::string_view frame) {
  first_frame_ = frame;
  const epp::ReplyHead head = epp::read_reply_head(frame);
  if (head.kind != Kind::greeting) return close(epp::describe_missing_greeting(head), true);
  state_ = State::greeted;
  owner_->on_link_change();
}

void Link::note_answer(const SentCommand& sent, epp::Code code) {
  const bool is_use_error = code == epp::Code::use_error;
  use_errors_in_a_row_ = is_use_error ? use_errors_in_a_row_ + 1 : 0;
  has_worked_ = has_worked_ || !is_use_error;
  if (has_stalled_) return;
  const core::Time now = scheduler_.now();
  if (!is_use_error && &sent == &sent_.front()) backend_.note_service_time(sent.kind, now - head_since_);
  // A backend that forgets a session is not sick, unless it forgets new ones too.
  const bool is_forgetful = !has_worked_ && takes_commands() && now < logged_in_at_ + kNewLink;
  if (epp::is_server_error(code) || is_forgetful) {
    report_failed_command(sent, "it answered " + std::to_string(epp::number_of(code)));
  } else if (!is_use_error) {
    backend_.health().note_success(*record_, {sent.kind, sent.verb}, pool_.settings(), now);
  }
}

void Link::take_reply(const SentCommand& sent, std::string_view frame, epp::Code code) {
  const core::Time now = scheduler_.now();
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
  } else if (is_command(sent.verb) && !turns_of_dropped_.empty()) {
    turns_of_dropped_.pop_back();
  }
  answered_[answers_++ % answered_.size()] = sent.transaction;
  if (request != nullptr) report_result(*request);
  if (&sent == &sent_.front()) head_since_ = now;
  sent_.erase(sent);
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
  for (std::size_t i = sent_.size(); i-- > 0;)
    lose(sent_.all()[i], i == 0 && fault ? Loss::link_closed : Loss::behind_another);
  sent_.clear();
  owner_->on_link_change();
}

}  // namespace eppgate::upstream
