#include "gateway/session/session.h"

#include <algorithm>
#include <utility>

#include "gateway/session/login.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

using epp::Code;
using epp::Verb;
using Phase = Connection::Phase;
using Stage = ActiveCommand::Stage;

// A client that half closes does so at once. One that closes later has given up waiting.
constexpr core::Duration kHalfCloseTime = std::chrono::seconds(1);

}  // namespace

Session::Session(Context& context, std::unique_ptr<downstream::Downstream> client, core::Peer who,
                 std::string listener_name, std::unique_ptr<policy::Permit> login_permit,
                 std::function<void()> on_finished)
    : Task(context.scheduler),
      Client(*this, ++context.shared.sessions_so_far, std::move(who), std::move(listener_name)),
      context_(context),
      connection_(std::move(client), context.buffers),
      lifetime_(now()),
      commands_(context),
      recorder_(context, *this),
      permit_(std::move(login_permit)),
      on_finished_(std::move(on_finished)) {
  connection_.downstream().set_max_frame(context_.config()->settings.sessions.max_frame);
  connection_.downstream().attach(*this);
  if (!context_.config()->chain.admits(*this, context_)) close(CloseReason::filter, Closing::after_all_replies);
  wake();
}

Session::~Session() {
  login_.reset();
  for (; !commands_.empty(); commands_.pop()) {
    commands_.front().abandon();
    recorder_.record_end(commands_.front(), false);
  }
  recorder_.history().write_end(connection_.close_reason(), now() - connected_at());
  context_.config()->chain.close(*this);
}

void Session::retire(core::Time when, CloseReason reason) {
  lifetime_.retire({when, reason});
  wake();
}

void Session::end(CloseReason reason, std::string_view text) {
  const Lifetime::End end{now() - Lifetime::kRetirementGrace, reason, text};
  lifetime_.retire(end);
  cancel_unsent_commands(end.text());
}

void Session::cancel_unsent_transform() {
  // Before the greeting, the command waits as bytes.
  if (connection_.phase() == Phase::greeting) return close(CloseReason::client_closed, Closing::after_sent_commands);
  if (commands_.empty() || commands_.back().kind() != epp::Class::transform) return;
  // An ack that has left goes on to count the other pools' messages, since a resend gets its reply.
  const ActiveCommand& last = commands_.back();
  if (last.verb() != Verb::poll || last.stage() != Stage::dispatched || last.routed().is_unsent())
    cancel_unsent_commands(upstream::kSessionEnded);
}

void Session::on_reload() {
  const CompiledConfig& config = *context_.config();
  memories.clear();
  if (!connection_.is_ending()) connection_.downstream().set_max_frame(config.settings.sessions.max_frame);
  wake();
  if (config.listener(listener) == nullptr) return end(CloseReason::access_lost, "this endpoint has been closed");
  if (!registrar || (!is_logged_in() && commands_.empty())) return;
  const auto identified = config.identify(registrar->id, *this);
  const upstream::Pool* home = is_logged_in() ? config.topology->find(link_pools_->home_id()) : nullptr;
  if (!identified.registrar || (is_logged_in() && (home == nullptr || home->is_mirror()))) {
    const std::string why = identified.registrar ? "its pool is gone" : identified.refusal;
    log::warning(log_fields(), "closing a session of {} from {}: {}; {}", registrar->id, peer.address.text(), why,
                 peer.certificate.text());
    recorder_.history().explain(CloseReason::access_lost, "a reload ended its access: " + why);
    return end(CloseReason::access_lost);
  }
  registrar = identified.registrar;
  if (is_logged_in()) {
    link_pools_->set_registrar(registrar);
    config.chain.reload(*this);
  }
  restart_unsent_commands();
}

// A command follows the configuration that is in force when it leaves.
void Session::restart_unsent_commands() {
  for (ActiveCommand& command : commands_) {
    const Stage stage = command.stage();
    if (!command.is_outdated() || stage == Stage::reviewing || !command.is_valid() || command.verb() == Verb::logout)
      continue;
    if (stage == Stage::dispatched && !command.routed().is_unsent()) continue;
    if (stage == Stage::logging_in && login_->may_have_left()) continue;
    if (stage == Stage::dispatched) order_gate_.leave(command);
    if (stage == Stage::logging_in) login_.reset();
    command.restart();
    if (command.verb() == Verb::login) keep_own_services(command);
    is_catching_up_ = true;
  }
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

void Session::on_input() {
  connection_.on_input(now());
  wake();
}

void Session::on_end(std::string_view error) {
  if (!error.empty())
    recorder_.history().explain(CloseReason::connection_lost, "the connection broke: " + std::string(error));
  connection_.end_input(error.empty() ? Connection::Input::ended : Connection::Input::failed);
  // Before the greeting, commands wait as bytes.
  const bool has_work = !commands_.empty() || connection_.phase() == Phase::greeting;
  if (error.empty() && has_work && now() >= connection_.last_input_at() + kHalfCloseTime)
    close(CloseReason::client_closed, Closing::after_sent_commands);
  wake();
}

void Session::run() {
  if (connection_.input() == Connection::Input::failed && connection_.phase() != Phase::closed)
    close(CloseReason::connection_lost, Closing::at_once);
  if (connection_.phase() == Phase::greeting) greet();
  // A command that was in flight at a reload may turn out never to have left.
  if (!commands_.empty() && commands_.front().is_outdated()) restart_unsent_commands();
  for (bool progress = true; progress;) {
    progress = advance_in_order();
    progress = deliver() || progress;
    progress = take_waiting_commands() || progress;
  }
  if (is_catching_up_) std::ranges::for_each(commands_, &ActiveCommand::give_up_places);
  if (order_gate_.has_transforms()) {
    for (ActiveCommand& command : commands_) command.note_write(*link_pools_);
  }
  if (connection_.input() == Connection::Input::ended) drop_held_work();
  if (!connection_.pace_input(has_room(), commands_.bytes(), now()))
    refuse_input(CloseReason::over_budget, texts_of(CloseReason::over_budget).for_registrar);
  if (!connection_.is_ending()) apply_deadlines();
  if (connection_.is_ending() && commands_.empty()) {
    connection_.close();
    end_after_turn(std::move(on_finished_));
  }
}

void Session::greet() {
  const epp::GreetingTemplate* greeting = context_.greeting();
  if (greeting == nullptr) return context_.shared.greeter.wake_once_published(waker());
  greeting->write(context_.scratch, scheduler().wall());
  connection_.greet(context_.scratch);
}

bool Session::has_room() const {
  if (!connection_.takes_commands() || is_catching_up_) return false;
  if (commands_.empty()) return true;
  const ActiveCommand& last = commands_.back();
  return last.stage() >= Stage::dispatched && !last.chain_state().holds_session &&
         commands_.size() < context_.config()->settings.sessions.pipeline &&
         commands_.bytes() < downstream::InputBudget::kBytesOutsideBudget;
}

bool Session::take_waiting_commands() {
  bool took = false;
  for (; has_room(); took = true) {
    if (const auto document = connection_.downstream().next_command()) {
      take(*document);
    } else if (const std::string fault = connection_.downstream().framing_fault(); !fault.empty()) {
      refuse_input(CloseReason::bad_frame, fault);
    } else {
      if (connection_.input() == Connection::Input::open) break;
      close(connection_.has_unread_input() ? CloseReason::connection_lost : CloseReason::client_closed,
            Closing::after_all_replies);
      break;
    }
  }
  return took;
}

void Session::take(const downstream::Document& document) {
  connection_.on_command();
  ActiveCommand& command = commands_.push(*this, &document, frame_templates_.get());
  if (!is_logged_in()) recorder_.history().note_claim(context_.reader.command());
  if (command.keeps_session_alive()) lifetime_.note_activity(now());
  const Verb verb = command.is_valid() ? command.verb() : Verb::unknown;
  const bool counts = is_logged_in() && verb != Verb::hello && verb != Verb::logout;
  if (counts && ++commands > command.config().settings.sessions.max_commands) retire(now(), CloseReason::max_commands);

  const Lifetime::End& retirement = lifetime_.retirement();
  if (now() >= retirement.at && (command.verb() != Verb::logout || !is_logged_in())) {
    close(retirement.reason, Closing::after_all_replies);
    command.answer(Code::failed_closing, retirement.text());
  } else if (verb == Verb::hello) {
    command.answer_hello();
  } else if (is_logged_in() && verb == Verb::login) {
    command.answer(Code::use_error, "this session is already logged in");
  } else if (is_logged_in()) {
    advance(command);
  } else if (!command.is_valid()) {
    command.refuse_as_invalid();
  } else if (verb != Verb::login) {
    command.answer(Code::use_error, "log in first");
  } else {
    take_login(command);
  }
}

void Session::take_login(ActiveCommand& login) {
  login.hold_session();
  memories.clear();
  keep_own_services(login);
  if (auto refusal = identify_registrar(context_, *this, login)) return login.conclude_login(std::move(*refusal));
  advance(login);
}

// The worker's reader holds the login as it came.
void Session::keep_own_services(const ActiveCommand& login) {
  if (!login.config().chain.empty())
    own_services_ = std::make_unique<epp::Services>(epp::terms_of(context_.reader.command()).services);
}

bool Session::advance_in_order() {
  if (!is_catching_up_) return !commands_.empty() && advance(commands_.back());
  bool progress = false;
  for (ActiveCommand& command : commands_) {
    progress = advance(command) || progress;
    if (command.stage() < Stage::dispatched || command.chain_state().holds_session) return progress;
  }
  is_catching_up_ = false;
  return true;
}

bool Session::advance(ActiveCommand& command) {
  const Stage before = command.stage();
  if (command.stage() <= Stage::filtering && command.filter()) route(command);
  if (command.stage() == Stage::held) release(command);
  if (command.stage() == Stage::logging_in) advance_login(command);
  return command.stage() != before;
}

void Session::route(ActiveCommand& command) {
  if (command.verb() == Verb::logout) {
    command.hold_session();
    if (!link_pools_->has_dedicated_home() || link_pools_->home().paused(now())) return command.answer(Code::goodbye);
  }
  command.route(origin(command.config()), link_pools_.get());
}

void Session::release(ActiveCommand& command) {
  if (!order_gate_.admits(command) || !command.put_on_record()) return;
  if (command.verb() == Verb::login) {
    login_ = std::make_unique<Login>(context_, *this, command);
    return command.begin_login();
  }
  if (command.verb() == Verb::logout) permit_.reset();  // the client may log in again the moment that it has the reply
  const bool has_company = !order_gate_.is_empty();
  order_gate_.enter(command);
  command.dispatch(*link_pools_, has_company);
}

void Session::advance_login(ActiveCommand& login) {
  std::optional<LoginOutcome> outcome = login_->advance();
  if (!outcome) return;
  const std::unique_ptr<Login> ended = std::move(login_);
  login.conclude_login(std::move(*outcome));
  link_pools_ = ended->take_link_pools();
  if (!link_pools_) return;
  link_pools_->set_registrar(registrar);
  frame_templates_ = context_.frame_templates_of(registrar->id);
  own_pool_ = login.config().topology->named_or_first(registrar->pool).id();
  if (connection_.phase() != Phase::closed) permit_ = ended->take_permit();
  if (!login.chain_state().rewritten) own_services_.reset();
  services = own_services_ ? own_services_.get() : &link_pools_->home_identity().terms->services;
  recorder_.on_login();
  if (login.is_outdated()) on_reload();
}

bool Session::deliver() {
  bool delivered = false;
  for (; !commands_.empty(); delivered = true) {
    ActiveCommand& command = commands_.front();
    if (command.stage() == Stage::dispatched && command.await_pools(*link_pools_)) conclude(command);
    if (command.stage() != Stage::reviewing || !command.review()) break;

    recorder_.record_verdicts(command);
    if (command.verb() == Verb::login) count_refused_login(command);
    const bool is_heard = write_reply(command);
    std::optional<CloseReason> ending;
    if (command.conclusion().ends_session) ending = close_reason_after(command);
    if (ending) recorder_.history().explain(*ending, command);
    if (command.keeps_session_alive()) lifetime_.note_activity(now());
    recorder_.record_end(command, is_heard);
    commands_.pop();
    if (!is_logged_in() && commands_.empty()) registrar.reset();
    if (ending) close(*ending, Closing::at_once);
  }
  return delivered;
}

void Session::conclude(ActiveCommand& command) {
  order_gate_.leave(command);
  command.note_write(*link_pools_);
  recorder_.copy_to_mirrors(command, *link_pools_);
  command.conclude();
  // A filter may hold this reply for a while, and nothing may leave meanwhile.
  if (command.conclusion().ends_session) close(close_reason_after(command), Closing::after_sent_commands);
}

void Session::count_refused_login(ActiveCommand& login) {
  const upstream::Conclusion& conclusion = login.conclusion();
  if (!upstream::refuses_credentials(conclusion.code)) return;
  if (++failed_logins_ < login.config().settings.sessions.max_failed_logins || conclusion.ends_session) return;
  const std::string why = conclusion.relayed ? "the registry refused the login" : conclusion.reason;
  login.answer(Code::authentication_closing, {}, why + ", and this connection has reached sessions.max_failed_logins");
}

bool Session::write_reply(ActiveCommand& command) {
  if (connection_.phase() == Phase::closed || command.conclusion().unknown) return false;
  downstream::Downstream& client = connection_.downstream();
  const bool is_heard = client.is_heard();
  const downstream::Downstream::ReplyFacts facts{
      .is_of_sent_transform =
          command.kind() == epp::Class::transform && command.delivery() != upstream::Delivery::not_sent,
      .ends_session = command.conclusion().ends_session,
      .is_logged_in = is_logged_in()};
  if (const std::optional<Code> shown = client.write_reply(command.reply(), facts)) command.note_shown_code(*shown);
  return is_heard;
}

CloseReason Session::close_reason_after(const ActiveCommand& command) const {
  if (command.conclusion().unknown) return CloseReason::unknown_outcome;
  if (command.verb() == Verb::logout) return CloseReason::logout;
  if (command.verb() == Verb::login) return CloseReason::login_refused;
  if (!command.chain_state().decided_by.empty()) return CloseReason::filter;
  if (lifetime_.retirement().at <= now()) return lifetime_.retirement().reason;
  return connection_.input() == Connection::Input::ended ? CloseReason::client_closed : CloseReason::backend;
}

void Session::apply_deadlines() {
  const config::Sessions& limits = context_.config()->settings.sessions;
  const core::Time oldest = lifetime_.connected_at() + limits.max_age;
  if (now() >= oldest) {
    lifetime_.retire({now(), CloseReason::max_age});
  } else {
    wake_by(oldest);
  }
  const bool is_inside_frame = connection_.frame_began_at() != core::kNever;
  if (is_inside_frame) {
    const core::Time deadline = connection_.frame_began_at() + limits.frame_timeout;
    if (now() >= deadline) {
      return refuse_input(CloseReason::frame_timeout, "the rest of a frame did not come within " +
                                                          config::text_of(limits.frame_timeout) +
                                                          "; is its length right?");
    }
    wake_by(deadline);
  }
  if (!commands_.empty()) return;  // each command has deadlines of its own

  const Lifetime::End idle = lifetime_.idle_end(limits, is_logged_in(), now());
  if (now() < idle.at) return wake_by(idle.at);
  if (idle.reason == CloseReason::login_timeout) {
    const bool has_greeted = connection_.phase() == Phase::open;
    log::info(log_fields(), "closing the connection from {}: {}", peer.address.text(),
              has_greeted ? "no login in time" : "no backend has greeted yet");
    if (!has_greeted)
      recorder_.history().explain(idle.reason, "it got no greeting, since no backend has greeted the gateway yet");
  }
  // A client that has begun a frame expects a reply, and some handle a silent close badly.
  is_inside_frame ? refuse_input(idle.reason, idle.text()) : close(idle.reason, Closing::after_all_replies);
}

// The bytes that the client is sending count as a command, so it is told why before the close.
void Session::refuse_input(CloseReason reason, std::string_view text) {
  log::warning(log_fields(), "closing the connection from {}: {}", peer.address.text(), text);
  recorder_.history().explain(reason, text);
  commands_.push(*this, nullptr, nullptr).answer(Code::failed_closing, text);
  close(reason, Closing::after_all_replies);
  wake();
}

// A client that has closed may send its transform again on another session, so the first must not wait to be sent too.
// Queries are dropped only to get at what stands behind them, or lest a pause keep the session's permit from its
// client.
void Session::drop_held_work() {
  if (commands_.empty()) return;
  const auto is_transform = [](const ActiveCommand& command) { return command.kind() == epp::Class::transform; };
  const bool is_paused = is_logged_in() ? link_pools_->home().paused(now()) : login_ && login_->is_paused();
  if (!is_paused && !connection_.has_unread_input() && std::ranges::none_of(commands_, is_transform)) return;
  for (ActiveCommand& command : commands_) command.note_half_close();

  const auto waiting =
      std::ranges::find_if(commands_, [](const auto& each) { return each.stage() < Stage::dispatched; });
  if (waiting == commands_.end()) return;
  const chain::FilterChainState& filters = waiting->chain_state();
  const bool is_delayed = waiting->stage() == Stage::filtering &&
                          (filters.asks_again ? filters.waits_for_others : now() < filters.waits_until);
  const bool is_held_login = login_ && login_->is_held() && (is_paused || is_transform(*waiting));
  if (!is_delayed && !is_held_login) return;
  close(CloseReason::client_closed, Closing::after_all_replies);
  login_.reset();
  for (auto each = waiting; each != commands_.end(); ++each) each->cancel(upstream::kSessionEnded);
  wake();
}

void Session::cancel_unsent_commands(std::string_view text) {
  if (login_ && !login_->is_in_flight()) login_.reset();
  for (ActiveCommand& command : commands_) {
    const bool is_login_in_flight = login_ && command.stage() == Stage::logging_in;
    is_login_in_flight ? login_->stop() : command.cancel(text);
  }
  wake();
}

void Session::close(CloseReason reason, Closing how) {
  connection_.begin_closing(reason);
  if (how == Closing::at_once) {
    connection_.close();
    permit_.reset();
  }
  if (how != Closing::after_all_replies) cancel_unsent_commands(upstream::kSessionEnded);
}

}  // namespace eppgate::session
