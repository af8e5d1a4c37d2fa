
#include "tests/simulation/excuses.h"

namespace eppgate::simulation {
namespace {

constexpr Duration kBetweenTrials = 10s;

// When the manual says that the gateway has found a sick server, given that it began to look at `since`.
Time detection_of(const Run& run, const Event& sickness, std::size_t registrar, Time since) {
  const Scenario& scenario = run.scenario;
  if (sickness.sickness == Sickness::dead) return since + kSlack;
  if (sickness.sickness == Sickness::frozen) {
    const Duration silence = std::max(scenario.connect_timeout(), scenario.registry.session_time) * int{kFall};
    return since + kProbeInterval * 5 / 4 + 2 * scenario.registry.session_time + silence;
  }
  std::vector<Time> failures;
  for (const Link& link : run.history.links) {
    if (link.server != sickness.server || link.login == nullptr || link.login->registrar != registrar) continue;
    if (!link.faults.empty() && link.faults.front().from >= since) failures.push_back(link.faults.front().from);
    for (const Arrival* frame : link.arrivals) {
      if (frame->code == 2400 && frame->life.from >= since) failures.push_back(frame->life.until);
    }
  }
  std::ranges::sort(failures);
  return failures.size() < kFall ? kNever : failures[kFall - 1] + scenario.timeout;
}

// After the detection time, a sick server that has a sound neighbour fails nothing but the transforms of its trials.
void judge_detection(const Run& run, const Excuses& excuses, const Event& sickness, Verdict& verdict) {
  const PoolId pool = sickness.server.pool;
  const auto is_other_trouble = [&](const Event& event) {
    return event.kind > Event::Kind::sickness && event.server.pool == pool;
  };
  if (pool > kSecond || std::ranges::any_of(run.scenario.events, is_other_trouble)) return;
  std::vector<Time> trials;
  std::map<std::pair<std::size_t, Time>, Time> detections;  // by registrar and the time since which it counts
  for (const Command& command : run.history.commands) {
    if (is_session_verb(command.verb) || !sickness.period.covers(command.life) ||
        command.session->gave_up_at <= command.life.until)
      continue;
    // A new process or backend knows of no earlier failure.
    Time since = sickness.period.from;
    for (const History::Configuration& each : run.history.configurations) {
      if (each.period.from <= command.life.until) since = std::max(since, each.period.from);
    }
    const auto [detection, is_new] = detections.try_emplace({command.registrar, since});
    if (is_new) detection->second = detection_of(run, sickness, command.registrar, since);
    if (command.life.from <= detection->second || excuses.is_kicked_or_stopped(*command.session, command.life.until) ||
        excuses.lacks_sound_backend(pool, {since, command.life.until}, command.registrar, sickness.server))
      continue;
    ++verdict.commands_after_detection;
    const Arrival* frame =
        command.is_transform() && !command.arrivals.empty() ? command.arrivals.front() : run.source_of(command);
    if (command.succeeded() || frame == nullptr || frame->link->server != sickness.server || !has_failed(frame))
      continue;
    verdict.require(command.is_transform() && sickness.sickness >= Sickness::fails_transforms,
                    "9: a sick backend fails nothing after the detection time", command);
    const auto is_near = [&](Time trial) { return std::chrono::abs(trial - frame->life.from) < kBetweenTrials; };
    verdict.require(std::ranges::none_of(trials, is_near), "9: a failed trial costs one transform", command);
    trials.push_back(frame->life.from);
    ++verdict.excuses[kFailedTrial];
  }
}

int code_of(const Command& command) {
  if (command.outcome == Command::Outcome::http_error)
    return command.http_status == 502 ? kClosed : command.http_status;
  return command.outcome == Command::Outcome::reply ? command.reply.code : kClosed;
}

}  // namespace

void judge_service(const Run& run, const Excuses& excuses, Verdict& verdict) {
  for (const Command& command : run.history.commands) {
    const int code = code_of(command);
    ++verdict.commands;
    if (command.succeeded() || (run.source_of(command) != nullptr && (code == 2302 || code == 2303))) {
      if (!excuses.find(command, 2400) && !excuses.find(command, 2500)) ++verdict.strict_commands;
    } else if (const Excuse excuse = excuses.find(command, code)) {
      ++verdict.excuses[*excuse];
    } else {
      verdict.require(false, "9: what a registry could have served does not fail", command);
    }
  }
  for (const Session& session : run.history.sessions) {
    const Command& last = *session.commands.back();
    if (!last.may_have_ended_session() && session.was_dropped)
      verdict.require(excuses.is_kicked_or_stopped(session, session.closed_at), "9: an idle session stays open", last);
  }
  for (const Event& event : run.scenario.events) {
    if (event.kind == Event::Kind::sickness) judge_detection(run, excuses, event, verdict);
  }
}

}  // namespace eppgate::simulation
