#include "gateway/session/history_trail.h"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/families.h"

namespace eppgate::session {
namespace {

std::string outcome_in_words(const ActiveCommand& command) {
  const upstream::Conclusion& conclusion = command.conclusion();
  const std::string code = fmt::format("{} ({})", epp::number_of(conclusion.code), epp::message_of(conclusion.code));
  if (conclusion.unknown) {
    return fmt::format("the registry never answered a {} (clTRID {}), so its outcome is unknown",
                       epp::name_of(command.verb()), command.sent_transaction());
  }
  if (conclusion.relayed) return "the registry answered " + code;
  const std::string filter(command.chain_state().decided_by);
  return (filter.empty() ? "the gateway" : "the filter " + filter) + " answered " + code +
         (conclusion.reason.empty() ? "" : ": " + conclusion.reason);
}

std::string_view cause_of_refusal(const ActiveCommand& command) {
  if (!command.login_label().empty()) return command.login_label();
  if (command.chain_state().refused_for) return "filter";
  return command.chain_state().invalid ? "invalid" : "failed";
}

}  // namespace

void HistoryTrail::note_claim(const epp::Command& command) {
  const bool is_login = command.verb == epp::Verb::login;
  const std::string id = is_login ? std::string(command.login.id.value) : epp::find_text(command.bytes, "clID");
  if (is_login || !id.empty()) claimed_id_ = id.substr(0, policy::RegistrarAuthenticator::kMaxIdBytes);
}

void HistoryTrail::write_login(const ActiveCommand& command) {
  const bool is_accepted = command.login_label() == "accepted";
  const bool is_attempt = command.verb() == epp::Verb::login || command.chain_state().invalid;
  if (!is_accepted && (client_.is_logged_in() || (!is_attempt && command.conclusion().code != epp::Code::use_error)))
    return;
  telemetry::ConnectionEvent event = event_of(is_accepted ? "logged_in" : "login_refused");
  if (!is_accepted) {
    event.cause = is_attempt ? cause_of_refusal(command) : "not_logged_in";
    event.reason = outcome_in_words(command);
  }
  if (is_attempt && command.login_label().empty()) context_.count(telemetry::kLogins, {event.cause});
  context_.shared.history.add(std::move(event));
}

void HistoryTrail::explain(CloseReason reason, std::string_view detail) {
  if (std::ranges::none_of(details_, [reason](const auto& each) { return each.first == reason; }))
    details_.emplace_back(reason, detail);
}

void HistoryTrail::explain(CloseReason reason, const ActiveCommand& command) {
  using enum CloseReason;
  if (reason == filter || reason == backend || reason == unknown_outcome || reason == login_refused)
    explain(reason, outcome_in_words(command));
}

void HistoryTrail::write_end(CloseReason reason, core::Duration age) const {
  telemetry::ConnectionEvent event = event_of("ended");
  event.cause = texts_of(reason).label;
  event.reason = text_for(reason);
  context_.count(telemetry::kClosedConnections, {event.cause});
  event.age_seconds = std::chrono::duration_cast<std::chrono::seconds>(age).count();
  event.commands = static_cast<std::int64_t>(client_.commands);
  const bool is_notable =
      client_.registrar && !event.is_routine() && reason != CloseReason::drain && reason != CloseReason::shutdown;
  log::at(is_notable ? log::Level::info : log::Level::debug, client_.log_fields(), "session {}{} from {} ended, {}: {}",
          client_.id, client_.registrar ? " of " + client_.registrar->id : "", client_.peer.address.text(), event.cause,
          event.reason);
  context_.shared.history.add(std::move(event));
}

telemetry::ConnectionEvent HistoryTrail::event_of(const char* kind) const {
  auto event = telemetry::ConnectionEvent::of(client_.peer, client_.listener, context_.scheduler.wall());
  event.kind = kind;
  event.session = client_.id;
  event.is_proven = client_.registrar != nullptr;
  if (event.is_proven) {
    event.registrar = client_.registrar->id;
  } else if (context_.config()->authenticator.lists(claimed_id_)) {
    event.registrar = claimed_id_;
  } else {
    event.claimed_id = claimed_id_;
  }
  return event;
}

std::string HistoryTrail::text_for(CloseReason reason) const {
  for (const auto& [own, detail] : details_) {
    if (own == reason) return detail;
  }
  const config::Sessions& limits = context_.config()->settings.sessions;
  if (reason == CloseReason::idle_timeout)
    return "it sent no command for " + config::text_of(limits.idle_timeout) + " (sessions.idle_timeout)";
  if (reason == CloseReason::login_timeout)
    return "no login succeeded within " + config::text_of(limits.login_timeout) + " (sessions.login_timeout)";
  if (reason == CloseReason::max_age)
    return "it reached the age of " + config::text_of(limits.max_age) + " (sessions.max_age)";
  return std::string(texts_of(reason).for_operator);
}

}  // namespace eppgate::session
