// Each failure that a client sees needs an excuse, and each excuse is a sentence of the manual.

#include "tests/simulation/oracle.h"

namespace eppgate::simulation {
namespace {

using LoginResult = Arrival::LoginResult;
using Excuse = std::optional<std::string_view>;

constexpr int kClosed = 0;  // in place of a code; over HTTPS it is a 502
constexpr Duration kLongestLoginBackoff = 5s;
constexpr Duration kPasswordStop = 5min;
constexpr Duration kBetweenTrials = 10s;
constexpr std::size_t kTriesOfDoubtfulPassword = 3;

bool has_failed(const Arrival* frame) {
  return frame->met_fault() || frame->code == 2002 || frame->code == 2400 || frame->code == 2500;
}

bool was_hung_up_on(const Arrival& login) {
  const Link& link = *login.link;
  return !link.was_dropped && link.life.until != kNever && login.life.until == kNever;
}

class Excuses {
 public:
  explicit Excuses(const Run& run) : run_(run), scenario_(run.scenario), history_(run.history) {
    for (const Link& link : history_.links) {
      for (const Period fault : link.faults)
        faults_.push_back({link.server, {fault.from, std::min(fault.until, link.life.until)}});
    }
    for (const Arrival& arrival : history_.arrivals) {
      if (arrival.verb == Verb::login) logins_.push_back(&arrival);
      if (arrival.verb == Verb::poll && has_failed(&arrival)) failed_polls_.push_back(&arrival);
      if (arrival.login_result == LoginResult::failed) faults_.push_back({arrival.link->server, arrival.life});
    }
  }

  // For a failure with `code`, which the command may or may not have got.
  [[nodiscard]] Excuse find(const Command& command, int code) const {
    if (const Excuse excuse = by_client(command, code)) return excuse;
    if (const Excuse excuse = by_operator(command, code)) return excuse;
    if (const Excuse excuse = by_configuration(command, code)) return excuse;
    if (command.is_transform() && !command.arrivals.empty()) return of_sent_transform(command, code);
    for (const PoolId pool : {kMain, kSecond}) {
      if (const Excuse excuse = needs(command, pool) ? by_pool(command, pool, code) : std::nullopt) return excuse;
    }
    return {};
  }

  [[nodiscard]] Excuse by_pool(const Command& command, PoolId pool, int code) const {
    if (const Excuse excuse = by_credentials(command, pool, code)) return excuse;
    if (const Excuse excuse = by_failed_tries(command, pool, code)) return excuse;
    if (code != 2400) return {};
    if (lacks_sound_backend(pool, command.life, command.registrar)) return "no backend is sound";
    const auto has_turns = [pool](const Settings& settings) { return settings.pools[pool].max_in_flight > 0; };
    const auto held_turn = [&](const Fault& fault) {
      return fault.server.pool == pool && fault.period.until > fault.period.from + kSlack &&
             fault.period.overlaps(command.life);
    };
    if (command.life.until >= command.life.from + scenario_.timeout && history_.ever_set(command.life, has_turns) &&
        std::ranges::any_of(faults_, held_turn))
      return "no turn was given for queue_timeout, since a stalled backend held them";
    return {};
  }

  [[nodiscard]] bool is_kicked_or_stopped(const Session& session, Time by) const {
    const Period life{session.opened_at, by};
    const auto is_kick = [&](const Event& event) {
      return event.kind == Event::Kind::kick && event.number == session.client.registrar &&
             life.overlaps({event.period.from, event.period.from});
    };
    return run_.process_at(session.opened_at).stopping_since <= by || std::ranges::any_of(scenario_.events, is_kick);
  }

  // Whether some configuration of that time lists no server that was free of faults then, and for the time that probes
  // and the back-off of logins need to find that out.
  [[nodiscard]] bool lacks_sound_backend(PoolId pool, Period period, std::size_t registrar,
                                         std::optional<ServerId> except = {}) const {
    const Duration round = 2 * static_cast<int>(kServersOfPool) * scenario_.registry.session_time;
    const Period recent{period.from - kLongestLoginBackoff - round - kSlack, period.until};
    const auto is_sound = [&](ServerId server) {
      const auto is_drain = [&](const Event& drain) { return drain.server == server && drain.period.overlaps(period); };
      const auto is_fault = [&](const Fault& fault) { return fault.server == server && fault.period.overlaps(recent); };
      // The gateway cannot tell this from a server in trouble.
      const auto is_unclear_refusal = [&](const Arrival* login) {
        return login->is_refusal_unclear && login->login_result != LoginResult::full && login->registrar == registrar &&
               login->pool() == pool && recent.overlaps({login->refused_at, login->refused_at});
      };
      return server != except && !run_.has_event(Event::Kind::drain, pool, is_drain) &&
             std::ranges::none_of(faults_, is_fault) && std::ranges::none_of(logins_, is_unclear_refusal);
    };
    return history_.ever_set(period, [&](const Settings& settings) {
      for (std::size_t number = 0; number < kServersOfPool; ++number) {
        if (settings.pools[pool].lists(number) && is_sound({pool, number})) return false;
      }
      return settings.pools[pool].exists;
    });
  }

  // The frames of a command, or for a poll request those that may be its own, that servers of `pool` failed.
  [[nodiscard]] std::vector<const Arrival*> failed_tries(const Command& command, PoolId pool) const {
    const bool asks_for_messages = command.verb == Verb::poll || (command.verb == Verb::ack && command.succeeded());
    std::vector<const Arrival*> tries;
    for (const Arrival* frame : asks_for_messages ? failed_polls_ : command.arrivals) {
      if (frame->pool() == pool && frame->registrar == command.registrar && has_failed(frame) &&
          command.life.overlaps({frame->life.from, frame->life.from}))
        tries.push_back(frame);
    }
    return tries;
  }

 private:
  struct Fault {
    ServerId server;
    Period period;
  };

  [[nodiscard]] bool needs(const Command& command, PoolId pool) const {
    if (is_session_verb(command.verb)) return pool == kMain && command.verb == Verb::login;
    if (command.verb == Verb::ack) return (pool == kSecond) == command.message.starts_with("second~");
    return history_.ever_set(command.life, [&](const Settings& settings) {
      const auto goes_there = [&](const std::string& name) { return settings.registry_for(name) == pool; };
      return command.verb == Verb::poll ? settings.pools[pool].exists : std::ranges::any_of(command.names, goes_there);
    });
  }

  [[nodiscard]] Excuse by_client(const Command& command, int code) const {
    const Session& session = *command.session;
    if (session.gave_up_at <= command.life.until && session.gave_up_at != kNever) return "the client gave up";
    const auto ends_session = [&](const Command* earlier) {
      return earlier->number < command.number && (earlier->outcome == Command::Outcome::close ||
                                                  earlier->reply.code == 1500 || earlier->reply.code >= 2500);
    };
    if (code == kClosed && std::ranges::any_of(session.commands, ends_session))
      return "the session ended at an earlier command";
    if (code == 2001 && command.is_invalid) return "the command is invalid";
    if (code == 2002 && command.login != &command && !command.login->succeeded()) return "the login had failed";
    if (code == 2002 && command.sends > 1 && command.is_transform() &&
        std::ranges::all_of(command.arrivals, has_failed))
      return "a resend's first request was never answered, or never sent";
    if (command.verb != Verb::login) return {};
    const bool is_right = std::ranges::any_of(history_.passwords, [&](const History::Password& each) {
      const bool is_own_change =
          !command.new_password.empty() && std::ranges::any_of(command.arrivals, &Arrival::took_effect);
      return each.registrar == command.registrar && each.text == command.password &&
             (is_own_change || each.period.until > command.life.until);
    });
    return is_right ? std::nullopt : Excuse("the password is wrong");
  }

  [[nodiscard]] Excuse by_operator(const Command& command, int code) const {
    const Session& session = *command.session;
    const bool is_https = session.client.transport == Transport::https;
    if (code == 503 && command.life.from < first_greeting_after(run_.process_at(command.life.from).life.from))
      return "no registry has greeted the new process yet";
    if (!is_kicked_or_stopped(session, command.life.until)) return {};
    constexpr std::string_view kEnded = "a kick or a stop ended the session";
    if (is_https && code == 2002) return kEnded;
    // What is owed is still delivered, but nothing is tried again.
    if (command.is_transform() && !command.arrivals.empty()) return {};
    const bool needed_retry = !failed_tries(command, kMain).empty() || !failed_tries(command, kSecond).empty() ||
                              !failed_tries(command, kReplica).empty();
    return code == 2500 || code == kClosed || needed_retry ? Excuse(kEnded) : std::nullopt;
  }

  // The gateway waits up to a second for the other backends' greetings.
  [[nodiscard]] Time first_greeting_after(Time start) const {
    const Duration greeting = scenario_.registry.session_time + 1s + kSlack;
    Time sound_at = start;
    while (lacks_sound_backend(kMain, {sound_at, sound_at + greeting}, SIZE_MAX)) sound_at += 1s;
    return sound_at + greeting;
  }

  [[nodiscard]] Excuse by_configuration(const Command& command, int code) const {
    const auto ever = [&](const auto& holds) { return history_.ever_set(command.life, holds); };
    if (code == 2304 && command.is_transform() && ever([](const Settings& each) { return each.is_read_only; }))
      return "read_only is in force";
    if (code == 2308 && command.verb == Verb::create && creates_before(command) >= kCreateQuota &&
        ever([](const Settings& each) { return each.has_create_quota; }))
      return "the quota is spent";
    const auto must_split = [&](const Settings& settings) {
      const PoolId pool = settings.registry_for(command.names.front());
      const std::size_t most = settings.pools[pool].max_check_names;
      return (most > 0 && command.names.size() > most) ||
             std::ranges::any_of(command.names, [&](const auto& name) { return settings.registry_for(name) != pool; });
    };
    if (code == 2306 && command.verb == Verb::check && command.has_extension && ever(must_split))
      return "a check with this extension cannot be split";
    if (code == 2303 && command.message.starts_with("second~") &&
        ever([](const Settings& each) { return !each.pools[kSecond].exists; }))
      return "the message's pool is gone";
    if (code == 2502 && command.verb == Verb::login && scenario_.known_cap == Scenario::KnownCap::by_per_registrar &&
        other_sessions(command) >= scenario_.registry.session_cap)
      return "the registrar has as many sessions as it may";
    return {};
  }

  // Each time that a client sends a create may be charged once.
  [[nodiscard]] std::size_t creates_before(const Command& create) const {
    const Period counted{run_.process_at(create.life.from).life.from, create.life.until};
    std::size_t sends = 0;
    for (const Command& each : history_.commands) {
      if (each.verb == Verb::create && each.registrar == create.registrar && counted.overlaps(each.life))
        sends += each.sends;
    }
    return sends - 1;
  }

  // An HTTPS session that is not logged out stays, and a login that is sent twice opens two.
  [[nodiscard]] std::size_t other_sessions(const Command& login) const {
    std::size_t count = login.sends - 1;
    for (const Command& other : history_.commands) {
      if (other.verb != Verb::login || &other == &login || other.registrar != login.registrar ||
          other.life.from > login.life.until)
        continue;
      const Session& session = *other.session;
      const bool is_https = session.client.transport == Transport::https;
      Time end = session.closed_at;
      if (is_https) end = session.commands.back()->reply.code == 1500 ? session.left_at : kNever;
      if (other.outcome == Command::Outcome::reply && !other.succeeded()) end = other.life.until;
      count += (end >= login.life.from ? 1 : 0) + other.sends - 1;
    }
    return count;
  }

  [[nodiscard]] Excuse of_sent_transform(const Command& command, int code) const {
    const Arrival& frame = *command.arrivals.front();
    if (frame.login_result == LoginResult::full || frame.login_result == LoginResult::locked)
      return "a login that changes the password is sent only once";
    if (code == kClosed && frame.met_fault()) return "a transform was sent and never answered";
    if (code == (frame.code == 2500 ? 2400 : frame.code) && has_failed(&frame))
      return "the registry failed a transform";
    return {};
  }

  [[nodiscard]] Excuse by_credentials(const Command& command, PoolId pool, int code) const {
    const Command& login = *command.login;
    const bool is_login = command.verb == Verb::login;
    bool is_refused = false;
    bool is_superseded = false;
    bool is_full = false;
    std::size_t doubts = 0;
    for (const Arrival* each : logins_) {
      if (each->registrar != command.registrar || each->life.from > command.life.until ||
          scenario_.accounts_of(each->pool()) != scenario_.accounts_of(pool))
        continue;
      const Time ended_at = std::min(each->life.until, each->link->life.until);
      if (!each->new_password.empty() && each->new_password != login.new_password &&
          ended_at + kSlack >= login.life.from)
        is_superseded = is_superseded || each->took_effect || each->life.until == kNever || each->met_fault();
      if (each->login_result == LoginResult::full && each->refused_at + 1s + kSlack >= command.life.from)
        is_full = true;
      if (each->password != login.password && each->password != login.new_password) continue;
      if (each->took_effect && each->pool() == pool && ended_at + kSlack < command.life.from && !each->met_fault()) {
        is_refused = false;
        doubts = 0;
      }
      if (ended_at + kPasswordStop < command.life.from) continue;
      const LoginResult result = each->login_result;
      is_refused = is_refused || result == LoginResult::locked || (result == LoginResult::wrong_password && !is_login);
      doubts += each->is_refusal_unclear || was_hung_up_on(*each) ? 1 : 0;
    }
    if (is_login) {
      const auto is_dedicated = [](const Settings& settings) { return !settings.pools[kMain].is_shared; };
      if (is_refused) return "the registry has locked the account";
      if (is_full && scenario_.known_cap == Scenario::KnownCap::no && history_.ever_set(command.life, is_dedicated))
        return "a login for a dedicated link is one too many";
      if (doubts >= kTriesOfDoubtfulPassword && command.arrivals.size() >= kTriesOfDoubtfulPassword)
        return "a login that may have a wrong password is sent three times";
      return {};
    }
    const bool is_refusal = code == 2500 || (code == 2201 && pool != kMain);
    if (is_refused && (is_refusal || code == 2400)) return "the registry refuses the session's password";
    if (is_superseded && code == 2500) return "another session has changed the password";
    if (doubts >= kTriesOfDoubtfulPassword && is_refusal) return "a password that may be wrong is sent three times";
    return {};
  }

  [[nodiscard]] Excuse by_failed_tries(const Command& command, PoolId pool, int code) const {
    if (is_session_verb(command.verb)) return {};
    const std::vector<const Arrival*> tries = failed_tries(command, pool);
    if (code == 2400 && std::ranges::count(tries, 2400, &Arrival::code) != 0) return "the registry failed a query";
    if (code == 2400 && tries.size() > kRetries) return "a query has had its retries";
    return {};
  }

  const Run& run_;
  const Scenario& scenario_;
  const History& history_;
  std::vector<Fault> faults_;
  std::vector<const Arrival*> logins_;
  std::vector<const Arrival*> failed_polls_;
};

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
  for (const Command& command : run.history.commands) {
    const Arrival* frame =
        command.is_transform() && !command.arrivals.empty() ? command.arrivals.front() : run.source_of(command);
    if (command.succeeded() || command.outcome == Command::Outcome::none || is_session_verb(command.verb) ||
        frame == nullptr || frame->link->server != sickness.server || !has_failed(frame) ||
        !sickness.period.covers(command.life))
      continue;
    Time since = sickness.period.from;
    for (const History::Configuration& each : run.history.configurations) {
      if (each.period.from <= command.life.until) since = std::max(since, each.period.from);
    }
    if (command.life.from <= detection_of(run, sickness, command.registrar, since) ||
        excuses.is_kicked_or_stopped(*command.session, command.life.until) ||
        excuses.lacks_sound_backend(pool, {since, command.life.until}, command.registrar, sickness.server))
      continue;
    verdict.require(command.is_transform() && sickness.sickness >= Sickness::fails_transforms,
                    "9: a sick backend fails nothing after the detection time", command);
    const auto is_near = [&](Time trial) { return std::chrono::abs(trial - frame->life.from) < kBetweenTrials; };
    verdict.require(std::ranges::none_of(trials, is_near), "9: a failed trial costs one transform", command);
    trials.push_back(frame->life.from);
    ++verdict.excuses["of those, a transform that was used for a trial"];
  }
}

int code_of(const Command& command) {
  if (command.outcome == Command::Outcome::http_error)
    return command.http_status == 502 ? kClosed : command.http_status;
  return command.outcome == Command::Outcome::reply ? command.reply.code : kClosed;
}

}  // namespace

bool may_fail_at(const Run& run, const Command& command, PoolId pool) {
  const Excuses excuses(run);
  return excuses.by_pool(command, pool, 2400) || excuses.by_pool(command, pool, 2500) ||
         excuses.is_kicked_or_stopped(*command.session, command.life.until) ||
         command.session->gave_up_at <= command.life.until;
}

void judge_service(const Run& run, Verdict& verdict) {
  const Excuses excuses(run);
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
    const bool was_idle = last.outcome == Command::Outcome::reply && last.reply.code != 1500 && last.reply.code < 2500;
    if (was_idle && session.was_dropped)
      verdict.require(excuses.is_kicked_or_stopped(session, session.closed_at), "9: an idle session stays open", last);
  }
  for (const Event& event : run.scenario.events) {
    if (event.kind == Event::Kind::sickness) judge_detection(run, excuses, event, verdict);
  }
}

}  // namespace eppgate::simulation
