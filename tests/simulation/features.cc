#include "tests/simulation/features.h"

#include <fmt/format.h>

namespace eppgate::simulation {
namespace {

// A feature was at work if any command passes its test.
struct Feature {
  std::string_view name;
  bool (*is_shown_by)(const Run& run, const Command& command);
};

template <class Test>
bool any_frame(const Command& command, const Test& holds) {
  return std::ranges::any_of(command.arrivals, [&](const Arrival* frame) { return holds(*frame); });
}

template <class Test>
bool any_pool(const Run& run, const Command& command, const Test& holds) {
  return !is_session_verb(command.verb) && any_frame(command, [&](const Arrival& frame) {
    return run.history.always_set(frame.life,
                                  [&](const Settings& each) { return holds(each.pools[frame.pool()], frame); });
  });
}

// Whether a later command on the same link passes the test.
template <class Test>
bool any_follower(const Command& command, const Test& holds) {
  return !is_session_verb(command.verb) && any_frame(command, [&](const Arrival& frame) {
    const auto next = std::ranges::find(frame.link->arrivals, &frame) + 1;
    return next != frame.link->arrivals.end() && !is_session_verb((*next)->verb) && frame.life.until != kNever &&
           holds(frame, **next);
  });
}

bool is_served(const Command& command) { return command.succeeded() && !is_session_verb(command.verb); }

template <Transport kWanted>
bool came_by(const Run& /*run*/, const Command& command) {
  return is_served(command) && command.session->client.transport == kWanted;
}

template <Transactions kWanted>
bool has_transactions(const Run& /*run*/, const Command& command) {
  return is_served(command) && command.session->client.transactions == kWanted;
}

template <bool RegistryTraits::* kTrait, bool kWanted = true>
bool met_registry_that(const Run& run, const Command& command) {
  return is_served(command) && run.scenario.registry.*kTrait == kWanted;
}

template <Event::Kind kKind>
bool failed_through(const Run& run, const Command& command) {
  return any_frame(command, [&](const Arrival& frame) {
    const auto is_cause = [&](const Event& event) { return event.period.overlaps(frame.life); };
    return (frame.code == 2400 || frame.met_fault()) && run.has_event(kKind, frame.pool(), is_cause);
  });
}

template <Arrival::LoginResult kResult>
bool login_got(const Run& /*run*/, const Command& command) {
  return any_frame(command, [](const Arrival& frame) { return frame.login_result == kResult; });
}

// The session was open at such an event.
template <Event::Kind kKind>
bool lived_through(const Run& run, const Command& command) {
  return command.verb == Verb::login && command.succeeded() &&
         std::ranges::any_of(run.scenario.events, [&](const Event& event) {
           return event.kind == kKind && (kKind != Event::Kind::kick || event.number == command.registrar) &&
                  command.life.until < event.period.from && event.period.from <= command.session->left_at;
         });
}

bool is_split(const Command& command, bool over_pools) {
  return command.succeeded() && !command.reply.arrival && command.verb == Verb::check &&
         over_pools == any_frame(command, [&](const Arrival& frame) {
           return primary_of(frame.pool()) != primary_of(command.arrivals.front()->pool());
         });
}

bool took_last_turn(const Run& run, const Command& command) {
  return any_pool(run, command, [&](const PoolSettings& pool, const Arrival& frame) {
    // It left the moment that a reply on another link gave a turn back.
    return pool.max_in_flight > 0 && frame.life.from > command.life.from + kSlack &&
           std::ranges::any_of(run.history.arrivals, [&](const Arrival& other) {
             return other.life.until == frame.life.from && other.pool() == frame.pool() && other.link != frame.link;
           });
  });
}

bool asked_both_pools(const Run& run, const Command& command, Verb verb) {
  const Arrival* source = run.source_of(command);
  return command.verb == verb && command.succeeded() && source != nullptr &&
         std::ranges::any_of(run.history.arrivals, [&](const Arrival& other) {
           return other.verb == Verb::poll && other.registrar == command.registrar && other.pool() != source->pool() &&
                  command.life.overlaps(other.life);
         });
}

using R = const Run&;
using C = const Command&;

constexpr auto kFeatures = std::to_array<Feature>({
    {"TCP", came_by<Transport::tcp>},
    {"2001 dialect", came_by<Transport::draft_2001>},
    {"HTTPS", came_by<Transport::https>},
    {"dedicated links", [](R run, C c) { return any_pool(run, c, [](auto& pool, auto&) { return !pool.is_shared; }); }},
    {"shared links", [](R run, C c) { return any_pool(run, c, [](auto& pool, auto&) { return pool.is_shared; }); }},
    {"pipelined links", [](R, C c) { return any_follower(c, [](auto& a, auto& b) { return b.life.from < a.life.until; }); }},
    {"split over pools", [](R, C c) { return is_split(c, true); }},
    {"split by length", [](R, C c) { return is_split(c, false); }},
    {"merged checks", [](R, C c) { return any_frame(c, [](auto& frame) { return frame.commands.size() > 1; }); }},
    {"replica", [](R, C c) { return any_frame(c, [](auto& frame) { return frame.pool() == kReplica; }); }},
    {"read of a lagging write",
     [](R run, C c) {
       return c.reader != nullptr && c.succeeded() && c.reader->succeeded() &&
              c.reader->life.until < c.life.until + run.scenario.registry.replica_lag &&
              run.history.always_set(c.reader->life, [](const Settings& each) { return each.pools[kReplica].exists; });
     }},
    {"mirror", [](R, C c) { return c.verb == Verb::create && !c.copies.empty(); }},
    {"turns", took_last_turn},
    {"limits", [](R, C c) { return c.reply.code == 2308; }},
    {"filter that waits",
     [](R run, C c) {
       return c.reply.code == 2302 && run.history.always_set(c.life, [](const Settings& each) { return each.delays_replies; });
     }},
    {"poll over pools", [](R run, C c) { return asked_both_pools(run, c, Verb::poll); }},
    {"ack over pools", [](R run, C c) { return asked_both_pools(run, c, Verb::ack); }},
    {"password change", [](R, C c) { return c.succeeded() && !c.new_password.empty(); }},
    {"pause",
     [](R run, C c) {
       return any_frame(c, [&](auto& frame) { return run.is_always_paused(frame.pool(), {c.life.from, c.life.from}); });
     }},
    {"drain",
     [](R run, C c) {
       return any_frame(c, [&](const Arrival& frame) {
         return run.has_event(Event::Kind::drain, frame.pool(), [&](const Event& drain) {
           return drain.server == frame.link->server && frame.link->life.overlaps(drain.period);
         });
       });
     }},
    {"reload", lived_through<Event::Kind::reload>},
    {"read_only", [](R, C c) { return c.reply.code == 2304; }},
    {"kick", lived_through<Event::Kind::kick>},
    {"stop and restart", lived_through<Event::Kind::restart>},
    {"registry in order", met_registry_that<&RegistryTraits::is_concurrent, false>},
    {"replies out of order", [](R, C c) { return any_follower(c, [](auto& a, auto& b) { return b.life.until < a.life.until; }); }},
    {"breaks on two frames", met_registry_that<&RegistryTraits::breaks_on_two_frames>},
    {"echoes no clTRID", met_registry_that<&RegistryTraits::echoes_transactions, false>},
    {"refuses a seen clTRID", met_registry_that<&RegistryTraits::refuses_seen_transactions>},
    {"slow registry", [](R run, C c) { return is_served(c) && run.scenario.registry.transform_time > 500ms; }},
    {"database errors", failed_through<Event::Kind::deadlocks>},
    {"sick server", failed_through<Event::Kind::sickness>},
    {"late execution",
     [](R, C c) { return any_frame(c, [](auto& frame) { return frame.execution != 0 && frame.link->was_dropped && frame.life.until != kNever && frame.life.until > frame.link->life.until; }); }},
    {"resets and stray replies", failed_through<Event::Kind::faults>},
    {"failing logins", login_got<Arrival::LoginResult::failed>},
    {"full registry", login_got<Arrival::LoginResult::full>},
    {"wrong password", login_got<Arrival::LoginResult::wrong_password>},
    {"locked account", login_got<Arrival::LoginResult::locked>},
    {"stale password", lived_through<Event::Kind::password_reset>},
    {"forgotten session", [](R, C c) { return any_frame(c, [](auto& frame) { return frame.code == 2002; }); }},
    {"unique clTRIDs", has_transactions<Transactions::unique>},
    {"one clTRID", has_transactions<Transactions::one>},
    {"no clTRID", has_transactions<Transactions::none>},
    {"pipelining client",
     [](R run, C c) {
       return is_served(c) && run.history.commands[c.number - 1].session == c.session &&
              run.history.commands[c.number - 1].life.from == c.life.from;
     }},
    {"resent transform", [](R, C c) { return c.sends > 1 && c.is_transform() && !c.arrivals.empty(); }},
    {"client that gives up", [](R, C c) { return c.session->gave_up_at != kNever; }},
});
static_assert(kFeatures.size() <= kMostFeatures);

// Each with the earlier feature first.
constexpr auto kImpossiblePairs = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"pipelined links", "breaks on two frames"},
    {"registry in order", "replies out of order"},
    {"replies out of order", "breaks on two frames"},
    {"replies out of order", "echoes no clTRID"},
    {"refuses a seen clTRID", "one clTRID"},
});

bool is_possible(std::size_t earlier, std::size_t later) {
  return std::ranges::count(kImpossiblePairs, std::pair(kFeatures[earlier].name, kFeatures[later].name)) == 0;
}

}  // namespace

Features features_of(const Run& run) {
  Features features;
  for (std::size_t i = 0; i < kFeatures.size(); ++i) {
    features[i] = std::ranges::any_of(run.history.commands,
                                      [&](const Command& command) { return kFeatures[i].is_shown_by(run, command); });
  }
  return features;
}

void Meetings::add(Features features) {
  for (std::size_t later = 0; later < kFeatures.size(); ++later) {
    for (std::size_t earlier = 0; features[later] && earlier <= later; ++earlier)
      runs_[later][earlier] += features[earlier] ? 1 : 0;
  }
}

std::string Meetings::table() const {
  std::string text =
      "Runs in which each feature met those above it, in their order, and last those in which it was at work:\n";
  for (std::size_t later = 0; later < kFeatures.size(); ++later) {
    text += fmt::format("{:<25}", kFeatures[later].name);
    for (std::size_t earlier = 0; earlier <= later; ++earlier)
      text += is_possible(earlier, later) ? fmt::format(" {}", runs_[later][earlier]) : " -";
    text += '\n';
  }
  return text;
}

std::vector<std::string> Meetings::pairs_that_never_met() const {
  std::vector<std::string> pairs;
  for (std::size_t later = 0; later < kFeatures.size(); ++later) {
    for (std::size_t earlier = 0; earlier < later; ++earlier) {
      if (runs_[later][earlier] == 0 && is_possible(earlier, later))
        pairs.push_back(fmt::format("{} and {}", kFeatures[earlier].name, kFeatures[later].name));
    }
  }
  return pairs;
}

}  // namespace eppgate::simulation
