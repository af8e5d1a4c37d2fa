#include "tests/simulation/excuses.h"

namespace eppgate::simulation {
namespace {

using LoginResult = Arrival::LoginResult;

constexpr Duration kLongestLoginBackoff = 5s;
constexpr Duration kBetweenLoginsWhenFull = 1s;
constexpr Duration kLongestFirstEjection = 10s;
constexpr Duration kBeforeLastTry = 5s;
constexpr Duration kAfterMakingRoomInVain = 10s;
constexpr Duration kLongestWaitOfCall = 60s;
constexpr Duration kPasswordStop = 5min;
constexpr std::string_view kBareRefusal = "logins back off after a 2501 that might mean a wrong password";
constexpr std::size_t kTriesOfDoubtfulPassword = 3;

bool lost_its_connection(const Arrival& login) {
  const auto is_break = [](Period fault) { return fault.until == kNever; };
  return login.life.until == kNever && std::ranges::any_of(login.link->faults, is_break);
}

}  // namespace

bool has_failed(const Arrival* frame) {
  return frame->met_fault() || frame->code == 2002 || frame->code == 2400 || frame->code == 2500;
}

Excuses::Excuses(const Run& run) : run_(run), scenario_(run.scenario), history_(run.history) {
  for (const Link& link : history_.links) {
    for (const Period fault : link.faults)
      faults_.push_back({link.server, {fault.from, std::min(fault.until, link.life.until)}});
    // Until a probe has been greeted, the gateway cannot know that a backend needs more than connect_timeout.
    const auto is_new = [&](const History::Configuration& each) {
      return link.life.overlaps({each.period.from, each.period.from + scenario_.registry.session_time + kSlack});
    };
    if (scenario_.registry.session_time > scenario_.connect_timeout() && link.arrivals.empty() &&
        std::ranges::any_of(history_.configurations, is_new))
      faults_.push_back({link.server, link.life});
  }
  for (const Arrival& arrival : history_.arrivals) {
    if (arrival.verb == Verb::login) logins_.push_back(&arrival);
    if (arrival.verb == Verb::poll && has_failed(&arrival)) failed_polls_.push_back(&arrival);
    if (arrival.code == 2002 || arrival.code == 2400) errors_.push_back(&arrival);
    if (arrival.login_result == LoginResult::failed) faults_.push_back({arrival.link->server, arrival.life});
  }
  for (const Arrival* login : logins_) {
    const bool is_plainly_full = login->login_result == LoginResult::full && works_on_other_link(*login);
    if (!login->is_refusal_unclear || login->code != 0 || is_plainly_full) continue;
    // Each server of the pool would have hung up alike.
    for (std::size_t number = 0; number < kServersOfPool; ++number)
      faults_.push_back({{login->pool(), number}, {login->refused_at, login->refused_at}, login->registrar});
  }
}

Excuse Excuses::find(const Command& command, int code) const {
  // The response that was lost may have ended the session.
  if (const Excuse excuse = code == 2002 && command.sends > 1 ? find(command, 2500) : std::nullopt) return excuse;
  // A resend gives up behind its first request, which needs a reason to take so long.
  if (code == 503 && command.sends > 1 && command.life.until >= command.life.from + kLongestWaitOfCall)
    return find(command, 2400);
  if (const Excuse excuse = by_client(command, code)) return excuse;
  if (const Excuse excuse = by_operator(command, code)) return excuse;
  if (const Excuse excuse = by_configuration(command, code)) return excuse;
  if (command.is_transform() && !command.arrivals.empty()) return of_sent_transform(command, code);
  if (command.verb == Verb::logout)
    return code == 2400 ? by_turns(command, kMain) : by_credentials(command, kMain, code);
  for (const PoolId pool : {kMain, kSecond}) {
    if (const Excuse excuse = needs(command, pool) ? by_pool(command, pool, code) : std::nullopt) return excuse;
  }
  return {};
}

Excuse Excuses::by_pool(const Command& command, PoolId pool, int code) const {
  if (const Excuse excuse = by_credentials(command, pool, code)) return excuse;
  if (const Excuse excuse = by_failed_tries(command, pool, code)) return excuse;
  if (made_no_room_unawares(command, pool)) return "the registry is still full after a link has left";
  // A login may share the verdict of another, whose broken connection passed for a full registry.
  if (code != 2400 && !(code == 2502 && command.verb == Verb::login)) return {};
  if (lacks_sound_backend(pool, command.life, command.registrar)) return "no backend is sound";
  return by_turns(command, pool);
}

// The registry had forgotten the link already, or still counts it since it hangs. No answer told the gateway so.
bool Excuses::made_no_room_unawares(const Command& command, PoolId pool) const {
  if (scenario_.registry.session_cap == 0 || scenario_.known_cap != Scenario::KnownCap::no) return false;
  return std::ranges::any_of(history_.links, [&](const Link& link) {
    if (link.server.pool != pool || link.login == nullptr || link.login->registrar != command.registrar) return false;
    if (!link.arrivals.back()->met_fault() || (link.forgotten_at == kNever && !link.was_dropped)) return false;
    const auto found_it_full = [&](const Arrival* login) {
      return login->login_result == LoginResult::full && login->registrar == command.registrar &&
             login->pool() == pool && login->life.from >= link.life.until && login->life.from <= command.life.until &&
             command.life.from <= login->life.from + kAfterMakingRoomInVain &&
             login->life.from <= link.life.until + kAfterMakingRoomInVain;
    };
    return std::ranges::any_of(logins_, found_it_full);
  });
}

Excuse Excuses::by_turns(const Command& command, PoolId pool) const {
  const auto has_turns = [pool](const Settings& settings) { return settings.pools[pool].max_in_flight > 0; };
  const auto held_turn = [&](const Fault& fault) {
    // The command may have joined the wait of a login that began when the stalled command left.
    const Time waited_since =
        std::min(command.life.from, fault.period.from - scenario_.registry.transform_time - kSlack);
    return fault.server.pool == pool && fault.period.until > fault.period.from + kSlack &&
           fault.period.overlaps(command.life) && command.life.until >= waited_since + scenario_.timeout;
  };
  if (history_.ever_set(command.life, has_turns) && std::ranges::any_of(faults_, held_turn))
    return "no turn was given for queue_timeout, since a stalled backend held them";
  return {};
}

bool Excuses::is_kicked_or_stopped(const Session& session, Time by) const {
  const Period life{session.opened_at, by};
  const auto is_kick = [&](const Event& event) {
    return event.kind == Event::Kind::kick && event.number == session.client.registrar &&
           life.overlaps({event.period.from, event.period.from});
  };
  return run_.process_at(session.opened_at).stopping_since <= by || std::ranges::any_of(scenario_.events, is_kick);
}

// The manual promises service from a sound backend "that is not itself ejected". A second ejection lasts twice as long,
// and those of a server that stays sick grow further.
bool Excuses::may_be_ejected(ServerId server, Period period) const {
  Period recent{period.from - 2 * kLongestFirstEjection, period.until};
  for (const Event& event : scenario_.events) {
    if (event.kind == Event::Kind::sickness && event.server == server && event.period.overlaps(recent))
      recent.from = std::min(recent.from, event.period.from);
  }
  const auto is_error = [&](const Arrival* frame) {
    return frame->link->server == server && recent.overlaps(frame->life);
  };
  const auto is_fault = [&](const Fault& fault) {
    return fault.server == server && !fault.registrar && recent.overlaps(fault.period);
  };
  return static_cast<std::size_t>(std::ranges::count_if(errors_, is_error) +
                                  std::ranges::count_if(faults_, is_fault)) >= kFall;
}

bool Excuses::lacks_sound_backend(PoolId pool, Period period, std::size_t registrar,
                                  std::optional<ServerId> except) const {
  const Duration round = 2 * static_cast<int>(kServersOfPool) * scenario_.registry.session_time;
  Period recent{period.from - kLongestLoginBackoff - round - kSlack, period.until};
  // A login that has failed at its last backend before a pause gives up, and backs off, only after it.
  for (const Event& event : scenario_.events) {
    if (event.kind == Event::Kind::pause && event.server.pool == pool &&
        event.period.overlaps({recent.from, recent.from}))
      recent.from = event.period.from;
  }
  std::array<bool, kServersOfPool> is_faulty{};
  for (const Fault& fault : faults_) {
    if (fault.server.pool == pool && fault.registrar.value_or(registrar) == registrar && fault.period.overlaps(recent))
      is_faulty[fault.server.number] = true;
  }
  // A back-off outlasts the drain or the configuration that left only faulty servers.
  const bool is_any_faulty = std::ranges::count(is_faulty, true) > 0;
  const Period listed = is_any_faulty ? recent : period;
  const auto is_sound = [&](ServerId server) {
    const auto is_drain = [&](const Event& drain) { return drain.server == server && drain.period.overlaps(listed); };
    return server != except && !is_faulty[server.number] && !run_.has_event(Event::Kind::drain, pool, is_drain) &&
           !(is_any_faulty && may_be_ejected(server, period));
  };
  return history_.ever_set(listed, [&](const Settings& settings) {
    for (std::size_t number = 0; number < kServersOfPool; ++number) {
      if (settings.pools[pool].lists(number) && is_sound({pool, number})) return false;
    }
    return settings.pools[pool].exists;
  });
}

std::vector<const Arrival*> Excuses::failed_tries(const Command& command, PoolId pool) const {
  const bool asks_for_messages = command.verb == Verb::poll || (command.verb == Verb::ack && command.succeeded());
  std::vector<const Arrival*> tries;
  for (const Arrival* frame : asks_for_messages ? failed_polls_ : command.arrivals) {
    if (frame->pool() == pool && frame->registrar == command.registrar && has_failed(frame) &&
        command.life.overlaps({frame->life.from, frame->life.from}))
      tries.push_back(frame);
  }
  return tries;
}

bool Excuses::works_on_other_link(const Arrival& login) const {
  bool works = false;
  for (const Arrival* other : logins_) {
    if (other->registrar != login.registrar || other->life.from > login.refused_at) continue;
    if (!other->new_password.empty()) works = false;
    works = works || (other->took_effect && other->pool() == login.pool() && other->password == login.password &&
                      other->life.until < login.life.from && other->link->life.until > login.refused_at);
  }
  return works;
}

bool Excuses::met_dropped_link(const Arrival& login) const {
  if (login.login_result != LoginResult::full) return false;
  return std::ranges::any_of(history_.links, [&](const Link& link) {
    const auto outlasts_link = [&](Period fault) {
      const Time ended_at = fault.until == kNever ? link.life.until : fault.until;
      return fault.until > link.life.until && ended_at + scenario_.timeout >= login.life.from;
    };
    return link.was_dropped && link.login != nullptr && link.login->registrar == login.registrar &&
           link.server.pool == login.pool() && link.life.until <= login.life.from &&
           std::ranges::any_of(link.faults, outlasts_link);
  });
}

bool Excuses::needs(const Command& command, PoolId pool) const {
  if (is_session_verb(command.verb)) return pool == kMain && command.verb == Verb::login;
  return history_.ever_set(command.life, [&](const Settings& settings) {
    if (command.verb == Verb::ack)
      return (pool == kSecond) == (command.message.starts_with("second~") && settings.pools[kSecond].exists);
    const auto goes_there = [&](const std::string& name) { return settings.registry_for(name) == pool; };
    return command.verb == Verb::poll ? settings.pools[pool].exists : std::ranges::any_of(command.names, goes_there);
  });
}

Excuse Excuses::by_client(const Command& command, int code) const {
  const Session& session = *command.session;
  if (session.gave_up_at <= command.life.until && session.gave_up_at != kNever) return "the client gave up";
  const auto ends_session = [&](const Command* earlier) {
    return earlier->number < command.number && earlier->may_have_ended_session();
  };
  if (code == kClosed && std::ranges::any_of(session.commands, ends_session))
    return "the session ended at an earlier command";
  if (code == 2001 && command.is_invalid) return "the command is invalid";
  if (code == 2002 && command.login != &command && !command.login->succeeded()) return "the login had failed";
  if (code == 2002 && command.sends > 1 && command.is_transform() && std::ranges::all_of(command.arrivals, has_failed))
    return "a resend's first request was never answered, or never sent";
  if (command.verb != Verb::login) return {};
  const bool has_changed_it =
      !command.new_password.empty() && std::ranges::any_of(command.arrivals, &Arrival::took_effect);
  const bool is_right = has_changed_it || std::ranges::any_of(history_.passwords, [&](const History::Password& each) {
                          return each.registrar == command.registrar && each.text == command.password &&
                                 each.period.until > command.life.until;
                        });
  return is_right ? std::nullopt : Excuse("the password is wrong");
}

Excuse Excuses::by_operator(const Command& command, int code) const {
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

Time Excuses::first_greeting_after(Time start) const {
  const Duration greeting = scenario_.registry.session_time + 1s + kSlack;
  Time sound_at = start;
  while (lacks_sound_backend(kMain, {sound_at, sound_at + greeting}, SIZE_MAX)) sound_at += 1s;
  return sound_at + greeting;
}

Excuse Excuses::by_configuration(const Command& command, int code) const {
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

std::size_t Excuses::creates_before(const Command& create) const {
  const Period counted{run_.process_at(create.life.from).life.from, create.life.until};
  std::size_t sends = 0;
  for (const Command& each : history_.commands) {
    if (each.verb == Verb::create && each.registrar == create.registrar && counted.overlaps(each.life))
      sends += each.sends;
  }
  return sends - 1;
}

std::size_t Excuses::other_sessions(const Command& login) const {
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
    // A login in flight keeps its place, though its client has gone.
    for (const Arrival* frame : other.arrivals)
      end = std::max(end, std::min(frame->life.until, frame->link->life.until) + kSlack);
    count += (end >= login.life.from ? 1 : 0) + other.sends - 1;
  }
  return count;
}

Excuse Excuses::of_sent_transform(const Command& command, int code) const {
  const Arrival& frame = *command.arrivals.front();
  if (frame.login_result == LoginResult::full || frame.login_result == LoginResult::locked)
    return "a login that changes the password is sent only once";
  if (code == kClosed && frame.met_fault()) return "a transform was sent and never answered";
  if (code == (frame.code == 2500 ? 2400 : frame.code) && has_failed(&frame)) return "the registry failed a transform";
  return {};
}

Excuses::Logins Excuses::logins_before(const Command& command, PoolId pool) const {
  const Command& login = *command.login;
  Logins seen;
  Time last_refusal;  // a slow server may refuse a login after it has accepted a later one
  for (const Arrival* each : logins_) {
    if (each->registrar != command.registrar || each->life.from > command.life.until ||
        scenario_.accounts_of(each->pool()) != scenario_.accounts_of(pool))
      continue;
    const LoginResult result = each->login_result;
    const Time ended_at = std::min(each->life.until, each->link->life.until) + kSlack;
    const bool is_others_change = !each->new_password.empty() && each->new_password != login.new_password;
    if (is_others_change && ended_at >= login.life.from)
      seen.may_have_changed_password |= each->took_effect || each->life.until == kNever || each->met_fault();
    // The gateway may take a hang-up for trouble, after which logins back off for longer.
    const Duration backoff = each->code == 0 ? kLongestLoginBackoff : kBetweenLoginsWhenFull;
    const bool seems_full = result == LoginResult::full || (each->is_refusal_unclear && works_on_other_link(*each));
    if (seems_full && !each->commands.empty() &&
        std::max(ended_at, each->commands.front()->life.until) + backoff >= command.life.from) {
      const auto is_dedicated = [](const Settings& settings) { return !settings.pools[kMain].is_shared; };
      seen.was_one_too_many |= history_.ever_set(each->commands.front()->life, is_dedicated);
    }
    if (ended_at + kPasswordStop < command.life.from) continue;

    const bool is_fresh_start =
        each->took_effect && each->pool() == pool && ended_at < command.life.from && !each->met_fault();
    if (is_fresh_start) seen.got_bare_2501 = false;
    seen.got_bare_2501 |= each->is_refusal_unclear && each->code == 2501 && result != LoginResult::full;
    if (each->password != login.password && each->password != login.new_password) continue;
    if (each->refused_at != kNever) last_refusal = std::max(last_refusal, each->refused_at);
    if (is_fresh_start && each->life.until >= last_refusal) {
      seen.was_password_wrong = seen.was_account_locked = false;
      seen.unclear_refusals = seen.spent_tries = 0;
      seen.was_last_try_spoilt = false;
    }
    seen.was_password_wrong |= result == LoginResult::wrong_password;
    seen.was_account_locked |= result == LoginResult::locked;
    const bool took_room = each->took_effect && !each->commands.empty() && !is_fresh_start;
    seen.was_last_try_spoilt |= took_room || lost_its_connection(*each) || met_dropped_link(*each);
    const bool is_unclear = each->is_refusal_unclear || lost_its_connection(*each);
    if (!is_unclear && result != LoginResult::wrong_password) continue;
    seen.unclear_refusals += is_unclear ? 1 : 0;
    ++seen.spent_tries;
    seen.last_try_at = std::max(seen.last_try_at, ended_at);
  }
  return seen;
}

Excuse Excuses::by_credentials(const Command& command, PoolId pool, int code) const {
  const Logins seen = logins_before(command, pool);
  if (command.verb == Verb::login) {
    if (seen.was_account_locked) return "the registry has locked the account";
    if (seen.was_one_too_many && scenario_.known_cap == Scenario::KnownCap::no)
      return "a login for a dedicated link is one too many";
    if (code == 2502 && seen.got_bare_2501 && command.life.until >= command.life.from + scenario_.timeout)
      return kBareRefusal;
    if (std::min(seen.unclear_refusals, command.arrivals.size()) >= kTriesOfDoubtfulPassword)
      return "a password that may be wrong is sent three times";
    if (seen.may_have_changed_password && command.arrivals.size() > 1 && command.arrivals.back()->is_refusal_unclear)
      return "a password that may have been changed is tried on two backends";
    return {};
  }
  const bool is_refusal = code == 2500 || (code == 2201 && pool != kMain);
  if (is_refusal && (seen.was_password_wrong || seen.was_account_locked))
    return "the registry refuses the session's password";
  if (is_refusal && seen.unclear_refusals >= kTriesOfDoubtfulPassword && seen.was_last_try_spoilt)
    return "a password that may be wrong is sent three times";
  // Of the commands that wait as a session ends, only one gets its 2500.
  const bool ends_session = code == 2500 || (code == 2400 && command.session->closed_at <= command.life.until + kSlack);
  if (ends_session && seen.may_have_changed_password) return "another session has changed the password";
  if (code == 2400 && seen.spent_tries + 1 >= kTriesOfDoubtfulPassword &&
      command.life.from <= seen.last_try_at + kBeforeLastTry)
    return "the last try of a password comes 5 s after the second";
  if (code == 2400 && seen.got_bare_2501) return kBareRefusal;
  return {};
}

Excuse Excuses::by_failed_tries(const Command& command, PoolId pool, int code) const {
  if (is_session_verb(command.verb)) return {};
  const std::vector<const Arrival*> tries = failed_tries(command, pool);
  if (code == 2400 && std::ranges::count(tries, 2400, &Arrival::code) != 0) return "the registry failed a query";
  if (code == 2400 && tries.size() > kRetries) return "a query has had its retries";
  const auto lacks_pool = [pool](const Settings& settings) { return !settings.pools[pool].exists; };
  if (code == 2400 && !tries.empty() && history_.ever_set(command.life, lacks_pool))
    return "a reload removed the pool in which a query waited for its retry";
  return {};
}

}  // namespace eppgate::simulation
