#include "gateway/session/session.h"

#include <algorithm>
#include <utility>

#include "gateway/session/intake.h"
#include "gateway/session/reply_review.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

using epp::Code;
using epp::Verb;
using Phase = Connection::Phase;
using Stage = Slot::Stage;

constexpr core::Duration kGreetingPoll = std::chrono::milliseconds(20);
// A client that half closes does so at once. One that closes later has given up waiting.
constexpr core::Duration kHalfCloseTime = std::chrono::seconds(1);

}  // namespace

Session::Session(Context& context, std::unique_ptr<core::ByteStream> stream, core::Peer who, std::string listener_name,
                 std::unique_ptr<policy::Permit> login_permit, std::function<void(Session&)> on_finished)
    : Task(context.scheduler),
      Client(*this, ++context.shared.sessions_so_far, std::move(who), std::move(listener_name)),
      context_(context),
      on_finished_(std::move(on_finished)),
      connection_(context, std::move(stream), *this),
      lifetime_(now()),
      history_(context, *this),
      permit_(std::move(login_permit)),
      replies_(context, *this) {
  if (!context_.config()->chain.admits(*this, context_)) connection_.stop_input("filter");
  wake();
}

Session::~Session() {
  login_.reset();
  replies_.abandon();
  history_.write_end(connection_.end_cause(), now() - connected_at());
  context_.config()->chain.close(*this);
}

void Session::retire(core::Time when, std::string_view cause, std::string_view reason) {
  lifetime_.retire({when, cause, reason});
  wake();
}

void Session::end(std::string_view cause, std::string_view reason) {
  retire(now() - Lifetime::kRetirementGrace, cause, reason);
  recall(reason);
}

void Session::recall_unsent_transform() {
  if (!replies_.empty() && replies_.back().kind == epp::Class::transform) recall(upstream::kSessionEnded);
}

void Session::on_reload() {
  const CompiledConfig& config = *context_.config();
  memories.clear();
  connection_.framer().set_max_frame(config.settings.sessions.max_frame);
  wake();
  if (config.listener(listener) == nullptr) return end("access_lost", "this endpoint has been closed");
  if (!registrar || (!is_logged_in() && replies_.empty())) return;
  const auto verdict = config.identify(registrar->id, *this);
  const upstream::Pool* home = is_logged_in() ? config.topology->find(link_pools_->home_id()) : nullptr;
  if (!verdict.registrar || (is_logged_in() && (home == nullptr || home->is_mirror()))) {
    const std::string why = verdict.registrar ? "its pool is gone" : verdict.refusal;
    log::warning(log_fields(), "closing a session of {} from {}: {}; {}", registrar->id, peer.address.text(), why,
                 peer.certificate.text());
    history_.explain("access_lost", "a reload ended its access: " + why);
    return end("access_lost", "this session's access has ended");
  }
  registrar = verdict.registrar;
  if (!is_logged_in()) return;
  link_pools_->set_registrar(registrar);
  config.chain.reload(*this);
}

upstream::Origin Session::origin(const CompiledConfig& config) const {
  const auto serving = [&](upstream::PoolId pool_id) {
    const upstream::Pool* pool = config.topology->find(pool_id);
    return pool != nullptr && !pool->is_mirror() ? pool : nullptr;
  };
  const upstream::Pool* home = is_logged_in() ? serving(link_pools_->home_id()) : nullptr;
  const upstream::Pool* own = is_logged_in() ? serving(own_pool_) : nullptr;
  return {registrar->id, listener, home != nullptr ? home : &config.home_of(*registrar, listener),
          own != nullptr ? own : &config.topology->named_or_first(registrar->pool)};
}

std::string_view Session::pool_for(const epp::Command& command, std::string_view key) const {
  const CompiledConfig& config = *context_.config();
  return config.registry_for(origin(config), command, key).name();
}

void Session::on_bytes(std::string_view bytes) {
  if (connection_.is_ending()) return;
  connection_.feed(bytes);
  take_frames();
  connection_.framer().keep();
  wake();
}

void Session::on_end(std::string_view error) {
  if (!error.empty()) history_.explain("connection_lost", "the connection broke: " + std::string(error));
  connection_.end_input(error.empty() ? Connection::Input::ended : Connection::Input::failed);
  if (error.empty() && !replies_.empty() && now() >= connection_.fed_at() + kHalfCloseTime) {
    connection_.stop_input("client_closed");
    recall(upstream::kSessionEnded);
  }
  wake();
}

void Session::run() {
  if (connection_.input() == Connection::Input::failed && connection_.phase() != Phase::closed)
    hang_up("connection_lost");
  if (connection_.phase() == Phase::greeting) {
    const epp::GreetingTemplate* greeting = context_.greeting();
    greeting != nullptr ? connection_.greet(*greeting) : wake_by(now() + kGreetingPoll);
  }
  for (bool progress = true; progress;) {
    progress = !replies_.empty() && resume(replies_.back());
    progress = deliver() || progress;
    progress = take_frames() || progress;
  }
  if (order_gate_.has_transforms()) note_writes_under_way();
  if (connection_.input() == Connection::Input::ended) drop_held_work();
  connection_.framer().keep();
  if (!connection_.pace_input(has_room(), replies_.bytes()))
    refuse_stream("over_budget", "the gateway has no memory for a frame this large just now");
  if (!connection_.is_ending()) apply_deadlines();
  if (connection_.is_ending() && replies_.empty()) std::exchange(on_finished_, {})(*this);
}

void Session::note_writes_under_way() {
  for (const auto& slot : replies_.slots()) {
    if (slot->stage == Stage::dispatched) slot->operation.note_write(*link_pools_, *this);
  }
}

bool Session::has_room() const {
  if (!connection_.takes_frames()) return false;
  if (replies_.empty()) return true;
  const Slot& last = replies_.back();
  return last.stage >= Stage::dispatched && !last.chain_state.holds_session &&
         replies_.size() < context_.config()->settings.sessions.pipeline &&
         replies_.bytes() < Connection::kBytesOutsideBudget;
}

bool Session::take_frames() {
  using Status = epp::Framer::Status;
  bool took = false;
  for (; has_room(); took = true) {
    const Status status = connection_.framer().status();
    if (status == Status::whole) {
      take(connection_.take_frame());
    } else if (status == Status::bad_length) {
      refuse_stream("bad_frame", connection_.framer().explain_bad_length());
    } else {
      if (connection_.input() != Connection::Input::open)
        connection_.stop_input(status == Status::empty ? "client_closed" : "connection_lost");
      break;
    }
  }
  return took;
}

Slot& Session::add_slot() {
  return replies_.push(is_logged_in() ? registrar->strictness : context_.config()->settings.validation.strictness);
}

void Session::take(std::string_view frame) {
  Slot& slot = add_slot();
  const epp::Problem* problem = read_command(context_, *this, slot, frame, frame_templates_.get());
  const epp::Command& command = context_.reader.command();
  replies_.fill(slot, command);
  if (auto objection = connection_.take_objection()) {
    slot.chain_state.invalid = true;
    slot.refusal = {Code{objection->code}, std::move(objection->reason)};
    slot.fault = "the command is not valid in the 2001 dialect";
  } else if (problem != nullptr) {
    slot.chain_state.invalid = true;
    slot.refusal = problem->refusal();
    slot.fault = problem->reason_without_value();
  }
  if (!is_logged_in()) history_.note_claim(command);
  const bool is_valid = !slot.chain_state.invalid;
  if (slot.keeps_session_alive()) lifetime_.note_activity(now());

  const bool free_of_charge = is_valid && (command.verb == Verb::hello || command.verb == Verb::logout);
  if (is_logged_in() && !free_of_charge && ++commands > slot.config->settings.sessions.max_commands)
    retire(now(), "max_commands", "this session has had all its commands; log in again");
  if (const Lifetime::End& retirement = lifetime_.retirement();
      now() >= retirement.at && (command.verb != Verb::logout || !is_logged_in())) {
    connection_.stop_input(retirement.cause);
    return answer(slot, Code::failed_closing, retirement.reason);
  }
  if (is_valid && command.verb == Verb::hello) {
    context_.greeting()->write(slot.reply, scheduler().wall());
    slot.stage = Stage::reviewing;
  } else if (is_logged_in() && is_valid && command.verb == Verb::login) {
    answer(slot, Code::use_error, "this session is already logged in");
  } else if (is_logged_in()) {
    free_of_charge ? route(slot) : filter(slot);
  } else if (!is_valid) {
    refuse_invalid(slot);
  } else if (command.verb != Verb::login) {
    answer(slot, Code::use_error, "log in first");
  } else {
    take_login(slot, command);
  }
}

void Session::take_login(Slot& slot, const epp::Command& login) {
  slot.chain_state.holds_session = true;
  memories.clear();
  if (!slot.config->chain.empty()) own_services_ = std::make_unique<epp::Services>(epp::terms_of(login).services);
  policy::RegistrarAuthenticator::Identification verdict =
      identify_registrar(context_, *this, *slot.config, login.login.id.value);
  registrar = verdict.registrar;
  if (registrar) return filter(slot);
  answer(slot, Code::authentication_error);
  slot.conclusion.reason = std::move(verdict.refusal);
  slot.login_result = "not_bound";
}

bool Session::resume(Slot& slot) {
  if (slot.stage == Stage::held) return release(slot);
  if (slot.stage == Stage::logging_in) return advance_login(slot);
  if (slot.stage != Stage::filtering) return false;
  if (!chain::Chain::is_due(slot.chain_state, now())) {
    wake_by(slot.chain_state.waits_until);
    return false;
  }
  context_.reader.read(slot.bytes, slot.options);
  filter(slot);
  return slot.stage != Stage::filtering;
}

// The reader holds this slot's command.
void Session::filter(Slot& slot) {
  if (!slot.config->chain.empty()) {
    chain::Exchange exchange(*this, slot.chain_state, slot.bytes, context_.reader, slot.options);
    const chain::Verdict verdict = slot.config->chain.filter_command(exchange, context_);
    if (slot.chain_state.rewritten) slot.describe(context_.reader.command());
    if (verdict.kind == chain::Verdict::Kind::wait) return wake_by(verdict.until);
    if (verdict.kind != chain::Verdict::Kind::pass) return answer(slot, verdict.refusal.code, verdict.refusal.reason);
  }
  slot.chain_state.invalid ? refuse_invalid(slot) : route(slot);
}

void Session::route(Slot& slot) {
  const epp::Command& command = context_.reader.command();
  const CompiledConfig& config = *slot.config;
  if (const auto refusal = config.refuse_long_check(command)) return answer(slot, refusal->code, refusal->reason);
  if (slot.verb == Verb::logout) {
    slot.chain_state.holds_session = true;
    if (!link_pools_->has_dedicated_home() || link_pools_->home().paused(now())) return answer(slot, Code::goodbye);
  }
  if (slot.verb != Verb::login) {
    const upstream::Message message{slot.bytes, slot.verb, slot.kind, slot.sent_transaction};
    if (const auto refusal = slot.operation.plan(
            command, message, {*config.topology, config.routes, origin(config), *link_pools_, *this})) {
      slot.operation.reset();
      return answer(slot, refusal->code, refusal->reason);
    }
  }
  if (!config.mirrors.empty()) {
    chain::Exchange exchange(*this, slot.chain_state, slot.bytes, context_.reader, slot.options);
    context_.tap.choose(slot.mirrors, config.mirrors, exchange);
  }
  slot.stage = Stage::held;
  release(slot);
}

bool Session::release(Slot& slot) {
  if (!order_gate_.admits(slot)) return false;
  replies_.audit().write_intent_of(slot);
  const AuditTrail::Fate intent = replies_.audit().fate_of_intent(slot);
  if (intent == AuditTrail::Fate::pending) {
    wake_by(slot.intent_deadline);
    return false;
  }
  if (intent == AuditTrail::Fate::lost) {
    answer(slot, Code::failed, "the command could not be put on record, so it was not sent");
  } else if (slot.verb == Verb::login) {
    login_ = std::make_unique<Login>(context_, *this, slot);
    slot.stage = Stage::logging_in;
    advance_login(slot);
  } else {
    if (slot.verb == Verb::logout) permit_.reset();  // the client may log in again the moment that it has the reply
    if (!order_gate_.is_empty()) slot.operation.note_pipelining_client();
    order_gate_.enter(slot);
    slot.stage = Stage::dispatched;
    slot.operation.dispatch();
    slot.operation.note_write(*link_pools_, *this);
  }
  return true;
}

bool Session::advance_login(Slot& slot) {
  context_.reader.read(slot.bytes, slot.options);
  if (!login_->advance(context_.reader.command())) return false;
  const std::unique_ptr<Login> login = std::move(login_);
  slot.stage = Stage::reviewing;
  if (!login->link_pools) return true;
  link_pools_ = std::move(login->link_pools);
  link_pools_->set_registrar(registrar);
  frame_templates_ = context_.frame_templates_of(registrar->id);
  own_pool_ = slot.config->topology->named_or_first(registrar->pool).id();
  if (connection_.phase() != Phase::closed) permit_ = std::move(login->permit);
  if (!slot.chain_state.rewritten) own_services_.reset();
  services = own_services_ ? own_services_.get() : &link_pools_->home_identity().terms->services;
  replies_.count_under(context_.stats_of(context_.shared.registrars.enrol(
      registrar->id, peer.certificate, slot.config->settings.admin.max_registrar_labels)));
  if (slot.config != context_.config()) on_reload();
  return true;
}

void Session::answer(Slot& slot, Code code, std::string_view reason) {
  slot.conclusion = context_.writer_for(slot).say(slot.reply, {.code = code, .reason = reason});
  slot.stage = Stage::reviewing;
  if (slot.conclusion.ends_session) slot.chain_state.holds_session = true;
}

void Session::refuse_invalid(Slot& slot) {
  answer(slot, slot.refusal.code, slot.refusal.reason);
  slot.conclusion.reason = slot.fault;
}

bool Session::deliver() {
  bool delivered = false;
  for (; !replies_.empty(); delivered = true) {
    Slot& slot = replies_.front();
    if (slot.stage == Stage::dispatched && slot.operation.is_done()) conclude(slot);
    if (slot.stage != Stage::reviewing || !review_reply(context_, *this, slot)) break;
    if (slot.verb == Verb::login || !is_logged_in()) history_.write_login(slot);
    const bool refused_login = slot.verb == Verb::login && upstream::refuses_credentials(slot.conclusion.code);
    if (refused_login && ++failed_logins_ >= slot.config->settings.sessions.max_failed_logins &&
        !slot.conclusion.ends_session) {
      const std::string why = slot.conclusion.relayed ? "the registry refused the login" : slot.conclusion.reason;
      answer(slot, Code::authentication_closing);
      slot.conclusion.reason = why + ", and this connection has reached sessions.max_failed_logins";
    }

    const bool writable = connection_.phase() != Phase::closed && !slot.conclusion.unknown;
    const bool is_heard = writable && connection_.is_heard();
    const core::ByteStream::ReplyFacts facts{slot.kind == epp::Class::transform && slot.has_reached_registry(),
                                             slot.conclusion.ends_session};
    if (const auto shown = writable ? connection_.write(slot.reply, facts) : std::nullopt)
      slot.conclusion.code = Code{*shown};
    const std::string_view cause = slot.conclusion.ends_session ? cause_of_end(slot) : "";
    if (!cause.empty()) history_.explain(cause, slot);
    if (slot.keeps_session_alive()) lifetime_.note_activity(now());
    context_.count_hits(*this, slot);
    replies_.pop(is_heard);
    if (!is_logged_in() && replies_.empty()) registrar.reset();
    if (!cause.empty()) hang_up(cause);
  }
  return delivered;
}

void Session::conclude(Slot& slot) {
  order_gate_.leave(slot);
  slot.operation.note_write(*link_pools_, *this);
  if (!slot.mirrors.rules.empty()) context_.tap.copy(slot.mirrors, slot.config, slot.operation, *link_pools_);
  conclude_operation(context_, *this, slot);
  // A filter may hold this reply for a while, and nothing may leave meanwhile.
  if (slot.conclusion.ends_session) {
    connection_.stop_input(cause_of_end(slot));
    recall(upstream::kSessionEnded);
  }
}

std::string_view Session::cause_of_end(const Slot& slot) const {
  if (slot.conclusion.unknown) return "unknown_outcome";
  if (slot.verb == Verb::logout) return "logout";
  if (slot.verb == Verb::login) return "login_refused";
  if (!slot.chain_state.decided_by.empty()) return "filter";
  if (lifetime_.retirement().at <= now()) return lifetime_.retirement().cause;
  return connection_.input() == Connection::Input::ended ? "client_closed" : "backend";
}

void Session::apply_deadlines() {
  const config::Sessions& limits = context_.config()->settings.sessions;
  const core::Time oldest = lifetime_.connected_at() + limits.max_age;
  if (now() >= oldest) {
    lifetime_.retire({now(), "max_age", "this session has reached its greatest age; log in again"});
  } else {
    wake_by(oldest);
  }
  const bool inside_frame = connection_.partial_since() != core::kNever;
  if (inside_frame) {
    const core::Time deadline = connection_.partial_since() + limits.frame_timeout;
    if (now() >= deadline)
      return refuse_stream("frame_timeout", "the rest of a frame did not come within " +
                                                config::text_of(limits.frame_timeout) + "; is its length right?");
    wake_by(deadline);
  }
  if (!replies_.empty()) return;  // each slot has deadlines of its own
  const Lifetime::End idle = lifetime_.idle_end(limits, is_logged_in(), now());
  if (now() < idle.at) return wake_by(idle.at);
  if (idle.cause == "login_timeout") {
    const bool has_greeted = connection_.phase() == Phase::open;
    log::info(log_fields(), "closing the connection from {}: {}", peer.address.text(),
              has_greeted ? "no login in time" : "no backend has greeted yet");
    if (!has_greeted) history_.explain(idle.cause, "it got no greeting, since no backend has greeted the gateway yet");
  }
  // A client that has begun a frame expects a reply, and some handle a silent close badly.
  inside_frame ? refuse_stream(idle.cause, idle.reason) : connection_.stop_input(idle.cause);
}

// The bytes that the client is sending count as a command, so it is told why before the close.
void Session::refuse_stream(std::string_view cause, std::string_view reason) {
  log::warning(log_fields(), "closing the connection from {}: {}", peer.address.text(), reason);
  history_.explain(cause, reason);
  answer(add_slot(), Code::failed_closing, reason);
  connection_.stop_input(cause);
  wake();
}

// A client that has closed may send its transform again on another session, so the first must not wait to be sent too.
// Queries are dropped only to get at what stands behind them, or lest a pause keep the session's permit from its
// client.
void Session::drop_held_work() {
  if (replies_.empty()) return;
  const auto is_transform = [](const auto& slot) { return slot->kind == epp::Class::transform; };
  const bool is_paused = is_logged_in() ? link_pools_->home().paused(now()) : login_ && login_->is_paused();
  if (!is_paused && connection_.framer().buffered() == 0 && std::ranges::none_of(replies_.slots(), is_transform))
    return;
  for (const auto& slot : replies_.slots()) {
    if (slot->stage == Stage::dispatched) slot->operation.note_half_close();
  }
  Slot& last = replies_.back();
  const bool is_delayed =
      last.stage == Stage::filtering && (!last.chain_state.asks_again || last.chain_state.waits_for_others);
  const bool is_held_login = login_ && login_->is_held() && (is_paused || last.kind == epp::Class::transform);
  if (is_delayed || is_held_login) {
    connection_.stop_input("client_closed");
    recall_unsent(last, upstream::kSessionEnded);
    wake();
  }
}

void Session::recall(std::string_view reason) {
  for (const auto& slot : replies_.slots()) {
    if (slot->stage == Stage::dispatched) {
      slot->operation.cancel();
    } else if (slot->stage == Stage::logging_in && login_->has_left()) {
      login_->stop();
    } else if (slot->stage != Stage::reviewing) {
      recall_unsent(*slot, reason);
    }
  }
  wake();
}

void Session::recall_unsent(Slot& slot, std::string_view reason) {
  login_.reset();
  slot.chain_state.waits_until = {};
  answer(slot, Code::failed_closing, reason);
}

void Session::hang_up(std::string_view cause) {
  connection_.close(cause);
  permit_.reset();
  recall(upstream::kSessionEnded);
}

}  // namespace eppgate::session
