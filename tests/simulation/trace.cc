#include "tests/simulation/trace.h"

#include <fmt/format.h>

#include "tests/simulation/documents.h"

namespace eppgate::simulation {
namespace {

using Lines = std::multimap<Time, std::string>;

template <class Enum>
std::string_view name_of(Enum value, std::initializer_list<std::string_view> names) {
  return names.begin()[static_cast<std::size_t>(value)];
}

std::string clock_of(Time time) {
  return time == kNever ? "never" : fmt::format("{:.3f}", std::chrono::duration<double>(time - kStart).count());
}

std::string describe_request(const Request& request) {
  std::string text =
      fmt::format("{} {}", registrar_id(request.registrar), kVerbNames[static_cast<std::size_t>(request.verb)]);
  for (const std::string& name : request.names) text += ' ' + name;
  for (const std::string& word : {request.password, request.new_password, request.message})
    text += word.empty() ? "" : ' ' + word;
  return fmt::format("{}{}{} [{}]", text, request.has_extension ? " +extension" : "",
                     request.is_invalid ? " invalid" : "", request.transaction);
}

std::string describe_link(const Link& link) { return fmt::format("link {} to {}", link.number, link.server.name()); }

std::string describe_event(const Event& event) {
  return fmt::format("== {} {} {} ({}), until {}",
                     name_of(event.kind, {"pause", "drain", "reload", "kick", "restart", "sickness", "faults",
                                          "deadlocks", "login outage", "forgotten sessions", "password reset"}),
                     event.server.name(),
                     name_of(event.sickness, {"", "dead", "frozen", "fails logins", "hangs on logins", "fails queries",
                                              "hangs on queries", "fails transforms", "hangs on transforms"}),
                     event.number, clock_of(event.period.until));
}

std::string describe_registry(const RegistryTraits& traits) {
  const auto refusal = [](RegistryTraits::Refusal how) {
    return name_of(how, {"its own code", "2501 and why", "a bare 2501", "a hang-up"});
  };
  return fmt::format(
      "registry: {}{}{}{}; session cap {} by {}; wrong passwords by {}, locks after {}; {} ms a login, {} a query, {} "
      "a "
      "transform; lag {} ms\n",
      traits.is_concurrent ? "concurrent" : "in order", traits.breaks_on_two_frames ? ", breaks on two frames" : "",
      traits.echoes_transactions ? "" : ", echoes no clTRID",
      traits.refuses_seen_transactions ? ", refuses a seen clTRID" : "", traits.session_cap, refusal(traits.when_full),
      refusal(traits.when_password_is_wrong), traits.locks_after, traits.session_time / 1ms, traits.query_time / 1ms,
      traits.transform_time / 1ms, traits.replica_lag / 1ms);
}

void add_link(const Link& link, Lines& lines) {
  const bool is_probe =
      std::ranges::all_of(link.arrivals, [](const Arrival* each) { return each->verb == Verb::hello; });
  for (const Period fault : link.faults)
    lines.emplace(fault.from, fmt::format("    {}{} {}", describe_link(link), is_probe ? ", before any login," : "",
                                          fault.until == kNever ? "is broken" : "stalls"));
  if (is_probe) return;
  lines.emplace(link.life.until, fmt::format("    {} is closed by the {}", describe_link(link),
                                             link.was_dropped ? "gateway" : "server"));
}

void add_arrival(const Arrival& frame, Lines& lines) {
  if (frame.verb == Verb::hello && frame.link->login == nullptr) return;
  lines.emplace(frame.life.from, "    " + describe(frame));
  lines.emplace(std::min(frame.life.until, frame.refused_at),
                fmt::format("    frame {} gets {} {}", frame.number, frame.code,
                            name_of(frame.login_result, {"", "", "(wrong password)", "(locked)", "(full)", ""})));
}

}  // namespace

std::string describe(const Command& command) {
  return fmt::format("session {} ({}) at {}: {} {}{}", command.session->number,
                     name_of(command.session->client.transport, {"tcp", "2001", "https"}), clock_of(command.life.from),
                     mark_of(command.number), describe_request(command), command.sends > 1 ? ", later resent" : "");
}

std::string describe_outcome(const Command& command) {
  const Reply& reply = command.reply;
  if (command.outcome == Command::Outcome::none) return "nothing";
  if (command.outcome == Command::Outcome::close) return "a close";
  if (command.outcome == Command::Outcome::http_error) return fmt::format("HTTP {}", command.http_status);
  if (reply.is_greeting) return "a greeting";
  return fmt::format("{} [{}]{}{} {}", reply.code, reply.transaction,
                     reply.arrival ? fmt::format(" from frame {}", *reply.arrival) : "",
                     reply.messages > 0 ? fmt::format(", {} messages", reply.messages) : "", reply.reason);
}

std::string describe(const Arrival& arrival) {
  return fmt::format(
      "{} at {}: frame {} {}{}", describe_link(*arrival.link), clock_of(arrival.life.from), arrival.number,
      describe_request(arrival),
      arrival.verb == Verb::login && !arrival.commands.empty() ? " of " + mark_of(arrival.commands[0]->number) : "");
}

std::string trace_of(const Scenario& scenario, const History& history) {
  Lines lines;
  for (const Event& event : scenario.events) lines.emplace(event.period.from, describe_event(event));
  for (const History::Configuration& each : history.configurations)
    lines.emplace(each.period.from, "== configuration:\n" + configuration_of(scenario, *each.settings));
  for (const History::Process& process : history.processes) lines.emplace(process.life.until, "== the process ends");
  for (const Command& command : history.commands) lines.emplace(command.life.from, describe(command));
  for (const Arrival& frame : history.arrivals) add_arrival(frame, lines);
  for (const Link& link : history.links) add_link(link, lines);
  for (const Command& command : history.commands)
    lines.emplace(command.life.until, fmt::format("{} gets {}", mark_of(command.number), describe_outcome(command)));
  for (const Session& session : history.sessions) {
    lines.emplace(session.gave_up_at, fmt::format("session {} gives up", session.number));
    lines.emplace(session.closed_at, fmt::format("session {} is closed", session.number));
  }
  std::string trace = describe_registry(scenario.registry);
  if (scenario.first_registrar_lacks_second) trace += registrar_id(0) + " has no account at second\n";
  for (const auto& [time, line] : lines) trace += time == kNever ? "" : fmt::format("{:>8} {}\n", clock_of(time), line);
  return trace;
}

}  // namespace eppgate::simulation
