#pragma once

// Judges a finished run by docs/guarantees.md and the pages that it refers to. It knows the scenario and the history,
// and nothing of the gateway's code.

#include <map>

#include "tests/simulation/history.h"

namespace eppgate::simulation {

// Of a reply on its way, and of the turn in which the gateway acts on it.
inline constexpr Duration kSlack = 5ms;

// Counted beside the excuse that such a transform has anyway.
inline constexpr std::string_view kFailedTrial = "(a transform failed in a trial, after the detection time)";

// The keys of both maps are static text.
struct Verdict {
  std::map<std::string_view, std::string> breaches;  // with the first example of each
  std::map<std::string_view, std::size_t> excuses;
  std::size_t commands = 0;
  std::size_t strict_commands = 0;           // for whose failure there would have been no excuse
  std::size_t commands_after_detection = 0;  // sent while a server was sick, and should have been found out

  void require(bool holds, std::string_view rule, const Command& command);
  void require(bool holds, std::string_view rule, const Arrival& arrival);
};

struct Run {
  const Scenario& scenario;
  const History& history;

  // Whether any event of that kind at `pool` passes the test.
  template <class Test>
  [[nodiscard]] bool has_event(Event::Kind kind, PoolId pool, const Test& holds) const {
    return std::ranges::any_of(scenario.events, [&](const Event& event) {
      return event.kind == kind && event.server.pool == pool && holds(event);
    });
  }
  [[nodiscard]] bool is_ever_paused(PoolId pool, Period period) const {
    return has_event(Event::Kind::pause, pool, [&](const Event& pause) { return pause.period.overlaps(period); });
  }
  [[nodiscard]] bool is_always_paused(PoolId pool, Period period) const {
    return period.until < history.mirror_resumed_at &&
           has_event(Event::Kind::pause, pool, [&](const Event& pause) { return pause.period.covers(period); });
  }
  // The frame whose answer a client got, unless the gateway wrote the reply.
  [[nodiscard]] const Arrival* source_of(const Command& command) const {
    return command.reply.arrival ? &history.arrivals.at(*command.reply.arrival) : nullptr;
  }
  // The one that was running at `time`, or else the one before.
  [[nodiscard]] const History::Process& process_at(Time time) const {
    return *std::ranges::find_if(history.processes.rbegin(), history.processes.rend(),
                                 [time](const History::Process& process) { return process.life.from <= time; });
  }
};

class Excuses;

// Guarantees 1 to 4, and that what a reply says is true.
void judge_replies(const Run& run, const Excuses& excuses, Verdict& verdict);
// Guarantee 9.
void judge_service(const Run& run, const Excuses& excuses, Verdict& verdict);
// What may leave the gateway, when, and for where.
void judge_traffic(const Run& run, const Excuses& excuses, Verdict& verdict);
// Guarantee 10, as far as it is about logins.
void judge_logins(const Run& run, Verdict& verdict);
void judge_mirror(const Run& run, Verdict& verdict);

Verdict judge(const Run& run);

}  // namespace eppgate::simulation
