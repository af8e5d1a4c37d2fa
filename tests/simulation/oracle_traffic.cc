#include <unordered_map>

#include "tests/simulation/excuses.h"

namespace eppgate::simulation {
namespace {

Period moment_of(const Arrival& frame) { return {frame.life.from, frame.life.from}; }

void judge_contents(const Run& run, const Arrival& frame, Verdict& verdict) {
  verdict.require(frame.is_valid, "a registry gets only valid commands", frame);
  verdict.require(!frame.is_transform() || frame.commands.size() == 1, "3: the gateway makes up no transform", frame);
  if (frame.verb == Verb::login) {
    verdict.require(&frame == frame.link->arrivals.front(), "4: a link has one login", frame);
    verdict.require(!frame.commands.empty() || !frame.transaction.empty(), "10: a replayed login has a clTRID", frame);
  } else if (frame.verb != Verb::logout) {
    const Arrival* login = frame.link->login;
    verdict.require(login != nullptr && login->life.until <= frame.life.from, "4: a command follows a login", frame);
  }
  for (const Command* command : frame.commands) {
    verdict.require(command->registrar == frame.registrar, "4: a link never carries two registrars", frame);
    if (command->verb == Verb::create && command->session->client.transport != Transport::draft_2001)
      verdict.require(frame.is_verbatim, "a transform keeps its bytes", frame);
  }
  if (frame.commands.empty() || frame.pool() == kMirror) return;
  const Period waited{frame.commands.front()->life.from, frame.life.from};
  const auto is_short_enough = [&](const Settings& settings) {
    const PoolSettings& pool = settings.pools[frame.pool()];
    return (pool.max_check_names == 0 || frame.names.size() <= pool.max_check_names) &&
           (frame.commands.size() == 1 || frame.names.size() <= pool.merge_checks);
  };
  verdict.require(run.history.ever_set(waited, is_short_enough), "a check is no longer than its pool allows", frame);
}

// A command follows the configuration that is in force when it first leaves.
void judge_departures(const Run& run, const Command& command, Verdict& verdict) {
  const Arrival& first = *command.arrivals.front();
  for (const Arrival* frame : command.arrivals) {
    const Period in_force{first.life.from, frame->life.from};
    const auto is_routed_there = [&](const Settings& settings) {
      return settings.pools[frame->pool()].exists && std::ranges::all_of(command.names, [&](const std::string& name) {
               return std::ranges::count(frame->names, name) == 0 ||
                      settings.registry_for(name) == primary_of(frame->pool());
             });
    };
    verdict.require(run.history.ever_set(in_force, is_routed_there),
                    "a command follows the routes in force when it leaves", command);
    verdict.require(frame->pool() != kReplica || is_query(frame->verb), "a replica gets only queries", command);
  }
  if (!command.is_transform()) return;
  verdict.require(!run.history.always_set(moment_of(first), [](const Settings& each) { return each.is_read_only; }),
                  "no transform leaves while read_only is in force", command);
  const Time abandoned_at = command.session->abandoned_at;
  verdict.require(first.life.from <= abandoned_at + kSlack, "10: the transform of a client that gave up is not sent",
                  command);
}

void judge_holds(const Run& run, const Excuses& excuses, const Arrival& frame, Verdict& verdict) {
  verdict.require(!run.is_always_paused(frame.pool(), moment_of(frame)), "a paused pool gets no command", frame);
  const auto is_drained = [&](const Event& drain) {
    return drain.server == frame.link->server && drain.period.covers(moment_of(frame));
  };
  // Its sessions move to the other backends, so they need one.
  if (run.has_event(Event::Kind::drain, frame.pool(), is_drained))
    verdict.require(excuses.lacks_sound_backend(frame.pool(), moment_of(frame), frame.registrar),
                    "a drained backend gets no command", frame);
}

// `earlier` is still unanswered when `later` leaves on the same link.
void judge_company(const Run& run, const Arrival& earlier, const Arrival& later, std::size_t in_flight,
                   Verdict& verdict) {
  const auto ever = [&](const auto& holds) {
    return run.history.ever_set(moment_of(later),
                                [&](const Settings& each) { return holds(each.pools[later.pool()]); });
  };
  const bool keeps_order = ever([](const PoolSettings& pool) { return pool.keeps_order; });
  verdict.require(ever([&](const PoolSettings& pool) { return in_flight <= pool.pipeline; }),
                  "a link carries no more commands than pipeline allows", later);
  verdict.require(earlier.transaction != later.transaction, "commands in flight on a link have distinct clTRIDs",
                  later);
  verdict.require(keeps_order || (!earlier.is_transform() && !later.is_transform()),
                  "a transform is alone on its link, unless the pool keeps order", later);
  verdict.require(keeps_order || run.scenario.registry.echoes_transactions,
                  "a backend that echoes no clTRID gets one command at a time, unless it keeps order", later);
}

void judge_link(const Run& run, const Link& link, Verdict& verdict) {
  std::vector<const Arrival*> in_flight;
  Time said_2002_at = kNever;
  for (const Arrival* frame : link.arrivals) {
    if (is_session_verb(frame->verb)) continue;
    verdict.require(frame->life.from <= said_2002_at + kSlack, "9: a link that the registry has forgotten is replaced",
                    *frame);
    // Nobody reads the reply to the gateway's own poll after two seconds, or to a query that a reload has restarted.
    const auto began_meanwhile = [&](const History::Configuration& each) {
      return frame->life.overlaps({each.period.from, each.period.from});
    };
    const bool may_be_unread =
        frame->verb == Verb::poll ||
        (is_query(frame->verb) && std::ranges::any_of(run.history.configurations, began_meanwhile));
    if (frame->code == 2002 && !may_be_unread) said_2002_at = std::min(said_2002_at, frame->life.until);
    std::erase_if(in_flight, [&](const Arrival* each) {
      return each->life.until <= frame->life.from || (each->life.until == kNever && each->met_fault());
    });
    for (const Arrival* earlier : in_flight) judge_company(run, *earlier, *frame, in_flight.size() + 1, verdict);
    in_flight.push_back(frame);
  }
  if (link.arrivals.empty()) return;
  const Arrival& last = *link.arrivals.back();
  verdict.require(!link.got_two_frames || link.faults.size() > 1, "a link with pipeline 1 gets one frame at a time",
                  last);
  const bool was_cut_short = link.server.pool == kMirror && run.history.processes[link.process].gave_up_on_mirror;
  if (link.login != nullptr && link.faults.empty() && link.forgotten_at == kNever && !was_cut_short)
    verdict.require(last.verb == Verb::logout, "10: a link is logged out", last);
}

// A registry sees a clTRID no more often than clients sent it, and those of the gateway once.
void judge_transactions(const Run& run, Verdict& verdict) {
  std::unordered_map<std::string_view, std::size_t> sent;
  for (const Command& command : run.history.commands) {
    sent[command.transaction] += command.sends;
    for (const PoolId accounts : {kMain, kSecond}) {
      const auto uses = std::ranges::count_if(command.arrivals, [&](const Arrival* frame) {
        return frame->transaction == kOnlyTransaction && run.scenario.accounts_of(frame->pool()) == accounts;
      });
      verdict.require(static_cast<std::size_t>(uses) <= command.sends, "10: the gateway repeats no clTRID", command);
    }
  }
  std::map<std::pair<PoolId, std::string_view>, std::size_t> repeats;
  for (const Arrival& frame : run.history.arrivals) {
    if (!frame.has_seen_transaction) continue;
    verdict.require(++repeats[{run.scenario.accounts_of(frame.pool()), frame.transaction}] < sent[frame.transaction],
                    "10: the gateway repeats no clTRID", frame);
  }
}

void judge_quota(const Run& run, Verdict& verdict) {
  std::map<std::pair<std::size_t, std::size_t>, std::size_t> creates;  // by process and registrar
  for (const Arrival& frame : run.history.arrivals) {
    if (frame.verb != Verb::create || frame.pool() == kMirror || !frame.took_effect) continue;
    const Period counted{run.history.processes[frame.link->process].life.from, frame.life.from};
    if (run.history.always_set(counted, [](const Settings& each) { return each.has_create_quota; }))
      verdict.require(++creates[{frame.link->process, frame.registrar}] <= kCreateQuota, "a quota holds", frame);
  }
}

void judge_turns(const Run& run, Verdict& verdict) {
  std::array<std::vector<const Arrival*>, kPools.size()> in_flight;
  for (const Arrival& frame : run.history.arrivals) {
    if (frame.verb == Verb::hello || frame.verb == Verb::logout || frame.life.until == kNever || frame.met_fault())
      continue;
    std::vector<const Arrival*>& others = in_flight[frame.pool()];
    std::erase_if(others, [&](const Arrival* each) { return each->life.until <= frame.life.from; });
    const auto has_room = [&](const Settings& settings) {
      const std::size_t most = settings.pools[frame.pool()].max_in_flight;
      return most == 0 || others.size() < most;
    };
    // A turn may have been given before a reload lowered the limit.
    verdict.require(run.history.ever_set({kStart, frame.life.from}, has_room), "max_in_flight holds", frame);
    others.push_back(&frame);
  }
}

}  // namespace

void judge_traffic(const Run& run, const Excuses& excuses, Verdict& verdict) {
  for (const Arrival& frame : run.history.arrivals) {
    if (frame.verb != Verb::hello) judge_contents(run, frame, verdict);
    if (!is_session_verb(frame.verb)) judge_holds(run, excuses, frame, verdict);
  }
  for (const Command& command : run.history.commands) {
    if (!command.arrivals.empty()) judge_departures(run, command, verdict);
  }
  for (const Link& link : run.history.links) judge_link(run, link, verdict);
  judge_transactions(run, verdict);
  judge_quota(run, verdict);
  judge_turns(run, verdict);
}

}  // namespace eppgate::simulation
