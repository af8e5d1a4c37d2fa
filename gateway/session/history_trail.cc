#include "gateway/session/history_trail.h"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/families.h"

namespace eppgate::session {
namespace {

using Explanation = std::pair<std::string_view, std::string_view>;

constexpr auto kUsualReasons = std::to_array<Explanation>({
    {"logout", "the client logged out"},
    {"client_closed", "the client closed the connection"},
    {"connection_lost", "the connection broke"},
    {"login_refused", "its login was refused"},
    {"filter", "a filter refused the connection"},
    {"backend", "the registry ended the session"},
    {"access_lost", "a reload removed its listener"},
    {"kicked", "an operator ended it with ctl kick"},
    {"drain", "the gateway was being stopped or upgraded"},
    {"shutdown", "the gateway stopped at once"},
});

std::string outcome_in_words(const Slot& slot) {
  const upstream::Conclusion& conclusion = slot.conclusion;
  const std::string code = fmt::format("{} ({})", epp::number_of(conclusion.code), epp::message_of(conclusion.code));
  if (conclusion.unknown) {
    return fmt::format("the registry never answered a {} (clTRID {}), so its outcome is unknown",
                       epp::name_of(slot.verb), slot.sent_transaction);
  }
  if (conclusion.relayed) return "the registry answered " + code;
  const std::string filter(slot.chain_state.decided_by);
  return (filter.empty() ? "the gateway" : "the filter " + filter) + " answered " + code +
         (conclusion.reason.empty() ? "" : ": " + conclusion.reason);
}

std::string_view cause_of_refusal(const Slot& slot) {
  if (!slot.login_result.empty()) return slot.login_result;
  if (slot.chain_state.refused_for) return "filter";
  return slot.chain_state.invalid ? "invalid" : "failed";
}

}  // namespace

void HistoryTrail::note_claim(const epp::Command& command) {
  const bool is_login = command.verb == epp::Verb::login;
  const std::string id = is_login ? std::string(command.login.id.value) : epp::find_text(command.bytes, "clID");
  if (is_login || !id.empty()) claimed_id_ = id.substr(0, policy::RegistrarAuthenticator::kMaxIdBytes);
}

void HistoryTrail::write_login(const Slot& slot) {
  const bool is_accepted = slot.login_result == "accepted";
  const bool is_attempt = slot.verb == epp::Verb::login || slot.chain_state.invalid;
  if (!is_accepted && (client_.is_logged_in() || (!is_attempt && slot.conclusion.code != epp::Code::use_error))) return;
  telemetry::ConnectionEvent event = event_of(is_accepted ? "logged_in" : "login_refused");
  if (!is_accepted) {
    event.cause = is_attempt ? cause_of_refusal(slot) : "not_logged_in";
    event.reason = outcome_in_words(slot);
  }
  if (is_attempt && slot.login_result.empty()) context_.count(telemetry::kLogins, {event.cause});
  context_.shared.history.add(std::move(event));
}

void HistoryTrail::explain(std::string_view cause, std::string_view detail) {
  if (std::ranges::none_of(details_, [cause](const auto& each) { return each.first == cause; }))
    details_.emplace_back(cause, detail);
}

void HistoryTrail::explain(std::string_view cause, const Slot& slot) {
  if (cause == "filter" || cause == "backend" || cause == "unknown_outcome" || cause == "login_refused")
    explain(cause, outcome_in_words(slot));
}

void HistoryTrail::write_end(std::string_view cause, core::Duration age) const {
  telemetry::ConnectionEvent event = event_of("ended");
  event.cause = cause;
  event.reason = reason_for(cause);
  event.age_seconds = std::chrono::duration_cast<std::chrono::seconds>(age).count();
  event.commands = static_cast<std::int64_t>(client_.commands);
  const bool is_notable = client_.registrar && !event.is_routine() && cause != "drain" && cause != "shutdown";
  log::at(is_notable ? log::Level::info : log::Level::debug, client_.log_fields(), "session {}{} from {} ended, {}: {}",
          client_.id, client_.registrar ? " of " + client_.registrar->id : "", client_.peer.address.text(), cause,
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

std::string HistoryTrail::reason_for(std::string_view cause) const {
  for (const auto& [own, detail] : details_) {
    if (own == cause) return detail;
  }
  const config::Sessions& limits = context_.config()->settings.sessions;
  if (cause == "idle_timeout")
    return "it sent no command for " + config::text_of(limits.idle_timeout) + " (sessions.idle_timeout)";
  if (cause == "login_timeout")
    return "no login succeeded within " + config::text_of(limits.login_timeout) + " (sessions.login_timeout)";
  if (cause == "max_age") return "it reached the age of " + config::text_of(limits.max_age) + " (sessions.max_age)";
  if (cause == "max_commands") return "it had all the commands that it may (sessions.max_commands)";
  const auto* usual = std::ranges::find(kUsualReasons, cause, &Explanation::first);
  return std::string(usual != kUsualReasons.end() ? usual->second : cause);
}

}  // namespace eppgate::session
