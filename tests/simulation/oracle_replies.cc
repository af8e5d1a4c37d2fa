#include <set>

#include "tests/simulation/excuses.h"

namespace eppgate::simulation {
namespace {

constexpr Duration kAckWaitsForCounts = 2s;

bool has_taken_effect(const Command& command) { return std::ranges::any_of(command.arrivals, &Arrival::took_effect); }

// A poll request and a logout hold nothing that is their own, so any from the right time will do.
bool is_frame_of(const Arrival& arrival, const Command& command) {
  if (command.verb != Verb::poll && command.verb != Verb::logout)
    return std::ranges::count(command.arrivals, &arrival) != 0;
  return arrival.verb == command.verb && arrival.registrar == command.registrar &&
         arrival.life.from >= command.life.from;
}

void judge_pairing(const Run& run, const Command& command, Verdict& verdict) {
  const Reply& reply = command.reply;
  const Arrival* source = run.source_of(command);
  // The manual lets a session's end answer a hello, and a registry that echoes no clTRID is relayed as it is.
  verdict.require(reply.is_greeting == (command.verb == Verb::hello) || reply.code == 2500,
                  "1: a hello, and nothing else, gets a greeting", command);
  const bool was_cut_off =
      reply.code == 2500 && command.life.until <= command.life.from + kSlack;  // its frame was not whole
  const bool may_lack_transaction = source != nullptr ? !run.scenario.registry.echoes_transactions : was_cut_off;
  verdict.require(reply.transaction == command.transaction || (may_lack_transaction && reply.transaction.empty()),
                  "1: a reply has the clTRID of its command", command);
  verdict.require(source == nullptr || is_frame_of(*source, command), "1: a reply is that of its own command", command);
  verdict.require(reply.code != 2005, "1: no command gets the error of a merged check", command);
  if (command.verb == Verb::check && command.succeeded()) {
    verdict.require(std::ranges::equal(reply.entries, command.names, {}, &Reply::Entry::name),
                    "1: a check's reply has the names asked, in their order", command);
  }
}

void judge_transform(const Command& command, Verdict& verdict) {
  verdict.require(command.arrivals.size() <= 1, "3: a transform reaches a registry at most once", command);
  if (command.outcome == Command::Outcome::http_error && command.http_status != 502)
    verdict.require(command.arrivals.empty(), "3: a transform that HTTP calls not run was not sent", command);
  // After a resend, 2002 says only that the session has ended.
  if (command.outcome != Command::Outcome::reply || (command.sends > 1 && command.reply.code == 2002)) return;
  verdict.require(has_taken_effect(command) == command.succeeded(), "3: a transform's code is what happened", command);
}

void judge_accepted_login(const Run& run, const Command& login, Verdict& verdict) {
  const Period fresh{login.life.from - kLoginCache - kSlack, login.life.until};
  const bool was_accepted = std::ranges::any_of(run.history.arrivals, [&](const Arrival& each) {
    return each.login_result == Arrival::LoginResult::accepted && each.pool() == kMain &&
           each.registrar == login.registrar && fresh.overlaps({each.life.until, each.life.until}) &&
           (each.password == login.password || each.new_password == login.password);
  });
  const bool was_replaced = std::ranges::any_of(run.history.commands, [&](const Command& change) {
    return !change.new_password.empty() && change.succeeded() && change.registrar == login.registrar &&
           change.password == login.password && change.life.until < login.life.from;
  });
  verdict.require(was_accepted && !was_replaced, "4: a login needs credentials that a registry accepted", login);
}

// The first and the last time that the databases ran a command. Of a query that was repeated, a frozen server may run
// an earlier try at any later time, so the last is that by which each of its names had been answered.
std::optional<std::pair<std::size_t, std::size_t>> executions_of(const Run& run, const Command& command) {
  std::vector<const Arrival*> frames = command.arrivals;
  if (command.verb == Verb::poll && command.succeeded()) frames = {run.source_of(command)};
  std::erase_if(frames, [](const Arrival* each) { return each == nullptr || each->execution == 0; });
  if (frames.empty() || command.verb == Verb::login) return {};
  const std::size_t first = (*std::ranges::min_element(frames, {}, &Arrival::execution))->execution;
  if (!is_query(command.verb)) return std::pair(first, first);
  if (!command.succeeded()) return std::pair(first, std::size_t{0});
  if (const Arrival* source = run.source_of(command)) return std::pair(first, source->execution);
  std::size_t last = first;
  for (const std::string& name : command.names) {
    std::size_t earliest = SIZE_MAX;
    for (const Arrival* frame : frames) {
      if (std::ranges::count(frame->names, name) != 0) earliest = std::min(earliest, frame->execution);
    }
    last = std::max(last, earliest);
  }
  return std::pair(first, last);
}

void judge_order(const Run& run, const Session& session, Verdict& verdict) {
  std::size_t latest = 0;
  std::size_t latest_transform = 0;
  for (const Command* command : session.commands) {
    const auto executions = executions_of(run, *command);
    if (!executions) continue;
    const auto [first, last] = *executions;
    verdict.require(first > (command->is_transform() ? latest : latest_transform),
                    "2: a session's commands take effect in the order sent", *command);
    latest = std::max(latest, last);
    if (command->is_transform()) latest_transform = last;
  }
}

// Once a create is answered, or stands before it in its session, a query finds the domain at that registry.
void judge_read_of(const Command& create, Verdict& verdict) {
  const Command& query = *create.reader;
  const bool is_answered = query.succeeded() || query.reply.code == 2303;
  if (!is_answered || !create.succeeded() || create.arrivals.empty() ||
      (query.verb == Verb::check && query.reply.entries.empty()))
    return;
  const auto went_elsewhere = [&](const Arrival* frame) {
    return std::ranges::count(frame->names, create.names.front()) != 0 &&
           primary_of(frame->pool()) != create.arrivals.front()->pool();
  };
  if (std::ranges::any_of(query.arrivals, went_elsewhere)) return;  // a reload has moved the name
  verdict.require(query.verb == Verb::info ? query.succeeded() : query.reply.entries.front().exists,
                  "a query finds what has been written, whatever a replica's lag", query);
}

std::size_t messages_at(const Run& run, const Command& command, PoolId pool, Time time) {
  return static_cast<std::size_t>(std::ranges::count_if(run.history.messages, [&](const Message& message) {
    return message.registrar == command.registrar && message.pool == pool && message.acked_at > time;
  }));
}

// Whether the manual lets the count in a reply leave that pool out.
bool may_skip(const Run& run, const Excuses& excuses, const Command& command, PoolId pool) {
  const Arrival& source = *run.source_of(command);
  if (pool == source.pool()) return false;
  if (run.history.ever_set(command.life, [pool](const Settings& each) { return !each.pools[pool].exists; }))
    return true;
  const bool is_ack = command.verb == Verb::ack;
  const bool is_account_known = run.scenario.accounts_of(pool) == kMain;
  if (run.is_ever_paused(pool, command.life) && (is_ack || !is_account_known)) return true;
  if (is_ack && command.life.until >= source.life.until + kAckWaitsForCounts) return true;
  const auto was_refused = [&](const Arrival& each) {
    return each.refused_at <= command.life.until && each.login_result != Arrival::LoginResult::full &&
           each.pool() == pool && each.registrar == command.registrar;
  };
  if (!is_account_known && std::ranges::any_of(run.history.arrivals, was_refused)) return true;
  // A message is worth delivering though another pool cannot be asked, but 1300 would claim that there is none.
  return command.reply.code != 1300 && (excuses.by_pool(command, pool, 2400) || excuses.by_pool(command, pool, 2500) ||
                                        excuses.is_kicked_or_stopped(*command.session, command.life.until) ||
                                        command.session->gave_up_at <= command.life.until);
}

void judge_message_count(const Run& run, const Excuses& excuses, const Command& command, Verdict& verdict) {
  std::size_t least = 0;
  std::size_t most = 0;
  for (const PoolId pool : {kMain, kSecond}) {
    most += messages_at(run, command, pool, command.life.from - kSlack);
    const std::size_t left = messages_at(run, command, pool, command.life.until);
    if (left > 0 && !may_skip(run, excuses, command, pool)) least += left;
  }
  verdict.require(command.reply.messages >= least && command.reply.messages <= most,
                  command.verb == Verb::ack ? "an ack's msgQ counts all pools" : "a poll's msgQ counts all pools",
                  command);
}

// A reply that is ready does not wait for a paused pool that has nothing to add.
void judge_wait_for_pools(const Run& run, const Command& command, Time ready_at, Verdict& verdict) {
  const Time source_at = std::max(ready_at, run.source_of(command)->life.until);
  if (command.verb == Verb::ack) {
    verdict.require(command.sends > 1 || command.life.until <= source_at + kAckWaitsForCounts + kSlack,
                    "an ack waits at most 2 s for the other pools", command);
  } else if (!run.scenario.has_account(command.registrar, kSecond) && command.sends == 1 &&
             run.is_always_paused(kSecond, {command.life.from, source_at + kSlack})) {
    verdict.require(command.life.until <= source_at + kSlack,
                    "a poll does not wait for a paused pool in which the registrar has no account", command);
  }
}

void judge_session(const Run& run, const Excuses& excuses, const Session& session, Verdict& verdict) {
  if (!session.stray_frame.empty()) verdict.breaches.emplace("1: nothing is unsolicited", session.stray_frame);
  judge_order(run, session, verdict);
  Time previous_reply_at;
  for (const Command* each : session.commands) {
    const Command& command = *each;
    verdict.require(command.outcome != Command::Outcome::none || session.gave_up_at != kNever,
                    "1: a command gets a reply, or the connection closes", command);
    if (command.is_transform()) judge_transform(command, verdict);
    if (command.outcome != Command::Outcome::reply) continue;
    judge_pairing(run, command, verdict);
    if (command.reader != nullptr) judge_read_of(command, verdict);
    if (command.succeeded() && command.verb == Verb::login) judge_accepted_login(run, command, verdict);
    if (command.succeeded() && command.verb > Verb::login)
      verdict.require(command.login->succeeded(), "4: no command succeeds without a login", command);
    if (command.succeeded() && (command.verb == Verb::poll || command.verb == Verb::ack)) {
      verdict.require(run.source_of(command) != nullptr, "1: only a registry knows of its messages", command);
      if (run.source_of(command) == nullptr) continue;
      judge_message_count(run, excuses, command, verdict);
      judge_wait_for_pools(run, command, previous_reply_at, verdict);
    }
    previous_reply_at = command.life.until;
  }
}

}  // namespace

void judge_replies(const Run& run, const Excuses& excuses, Verdict& verdict) {
  for (const Session& session : run.history.sessions) judge_session(run, excuses, session, verdict);
  std::set<std::size_t> sources;
  for (const Command& command : run.history.commands) {
    if (command.verb != Verb::poll || !command.reply.arrival) continue;
    verdict.require(sources.insert(*command.reply.arrival).second, "1: a reply answers one command", command);
  }
}

}  // namespace eppgate::simulation
