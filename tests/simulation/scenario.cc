#include "tests/simulation/scenario.h"

#include <fmt/format.h>

namespace eppgate::simulation {
namespace {

RegistryTraits draw_registry(Random& random, Duration timeout) {
  using Refusal = RegistryTraits::Refusal;
  const auto pace = [&] {
    return random.one_of<Duration>({1ms, 20ms, timeout / 25, timeout / 25, timeout * 35 / 100});
  };
  RegistryTraits traits;
  traits.is_concurrent = random.one_in(2);
  traits.breaks_on_two_frames = random.one_in(5);
  traits.echoes_transactions = !random.one_in(5);
  traits.refuses_seen_transactions = random.one_in(4);
  traits.session_cap = random.one_in(2) ? 2 + random.below(3) : 0;
  traits.when_full = static_cast<Refusal>(random.below(4));
  traits.when_password_is_wrong = random.one_in(3) ? Refusal::own_code : static_cast<Refusal>(random.below(4));
  traits.locks_after = random.one_of<std::size_t>({0, 4, 4, 5});
  traits.query_time = pace();
  traits.transform_time = std::max(traits.query_time, random.one_in(8) ? timeout / 2 : pace());
  traits.session_time = random.one_in(5) ? traits.query_time : 1ms;
  traits.replica_lag = random.one_of<Duration>({50ms, kReadOwnWrites - 100ms, kReadOwnWrites - 100ms});
  return traits;
}

PoolSettings draw_pool(Random& random, const RegistryTraits& registry, PoolId id) {
  PoolSettings pool;
  pool.exists = id == kMain || random.one_in(2);
  pool.first_server = random.one_in(4) ? 1 : 0;
  pool.servers = id == kMain ? random.one_of<std::size_t>({1, 2, 2, 3}) : random.one_of<std::size_t>({1, 1, 2});
  pool.is_shared = id == kMirror || random.below(5) < 3;
  pool.links = random.one_of<std::size_t>({1, 1, 2});
  pool.pipeline = registry.breaks_on_two_frames ? 1 : random.one_of<std::size_t>({1, 1, 4, 32});
  pool.keeps_order = !registry.is_concurrent && random.one_in(2);
  pool.max_in_flight = id != kMirror && random.one_in(4) ? 1 + random.below(3) : 0;
  pool.max_check_names = id != kMirror && random.one_in(4) ? 1 + random.below(2) : 0;
  pool.merge_checks = id != kMirror && pool.is_shared ? random.one_of<std::size_t>({0, 4, 6, 6}) : 0;
  pool.link_age_seconds = random.one_in(3) ? 2 + random.below(20) : 3600;
  pool.keep_alive_seconds = random.one_in(4) ? 3 : 60;
  pool.caches_logins = random.one_in(2);
  pool.balances_by_latency = random.one_in(2);
  return pool;
}

Settings draw_settings(Random& random, const RegistryTraits& registry) {
  Settings settings;
  for (const PoolId pool : kPools) settings.pools[pool] = draw_pool(random, registry, pool);
  settings.routes_to_second = !random.one_in(4);
  settings.paces_commands = random.one_in(4);
  settings.has_create_quota = random.one_in(4);
  settings.delays_replies = random.one_in(3);
  settings.mirrors_transforms = !random.one_in(5);
  settings.mirrors_all_queries = random.one_in(2);
  settings.has_short_mirror_backlog = random.one_in(6);
  settings.session_pipeline = random.one_in(3) ? 2 + random.below(3) : 32;
  return settings;
}

// A reload takes some parts of a fresh draw.
Settings draw_reload(Random& random, const RegistryTraits& registry, const Settings& before) {
  const Settings fresh = draw_settings(random, registry);
  Settings next = random.one_in(3) ? fresh : before;
  for (const PoolId pool : kPools) {
    next.pools[pool] = random.one_in(3) ? fresh.pools[pool] : before.pools[pool];
    if (!random.one_in(3)) next.pools[pool].exists = before.pools[pool].exists;
  }
  next.is_read_only = !before.is_read_only && random.one_in(3);
  return next;
}

ClientTraits draw_client(Random& random, const Scenario& scenario) {
  ClientTraits client;
  client.registrar = random.below(scenario.registrars);
  client.transport =
      random.one_of({Transport::tcp, Transport::tcp, Transport::tcp, Transport::draft_2001, Transport::https});
  client.transactions = static_cast<Transactions>(random.below(3));
  // Such a registry would serve nothing but this client's first command.
  if (scenario.registry.refuses_seen_transactions && client.transactions == Transactions::one)
    client.transactions = Transactions::unique;
  client.pipelines = client.transport != Transport::https && random.one_in(2);
  client.gives_up = random.one_in(5);
  client.loses_responses = client.transport == Transport::https && !random.one_in(4);
  return client;
}

Event draw_event(Random& random, const Scenario& scenario, Event::Kind kind, Time from) {
  const Duration length = scenario.end - kStart;
  Event event{.kind = kind, .period = {from, from + random.between(200ms, length / 3)}};
  const PoolId pool = random.one_of({kMain, kMain, kSecond, kReplica, kMirror});
  event.server.pool = scenario.ever_has(pool) ? pool : kMain;
  event.server.number = random.below(2);
  switch (kind) {
    case Event::Kind::pause:
      if (event.server.pool == kMirror && random.one_in(2)) event.period.until = kNever;
      break;
    case Event::Kind::kick:
      event.number = random.below(scenario.registrars);
      break;
    case Event::Kind::sickness:
      event.sickness = static_cast<Sickness>(1 + random.below(8));
      if (random.one_in(2)) event.period.until = scenario.end + random.one_of<Duration>({0s, 0s, 1min});
      break;
    case Event::Kind::faults:
      event.number = random.one_of<std::size_t>({3, 8, 20});
      break;
    case Event::Kind::deadlocks:
      event.number = random.below(2);
      break;
    default:
      break;
  }
  return event;
}

void draw_events(Random& random, Scenario& scenario) {
  using Kind = Event::Kind;
  const auto moment = [&] { return kStart + random.between(500ms, (scenario.end - kStart) * 3 / 4); };
  const auto add = [&](Kind kind, Time from) {
    return scenario.events.emplace_back(draw_event(random, scenario, kind, from));
  };
  std::vector<Time> reloads(random.one_of<std::size_t>({0, 0, 1, 1, 2}));
  std::ranges::generate(reloads, moment);
  for (std::size_t count = random.one_of<std::size_t>({0, 0, 1, 2}); count > 0; --count) {
    const Period pause = add(Kind::pause, moment()).period;
    // Commands that wait in a pause are the ones that a reload can overtake.
    if (random.one_in(2)) reloads.push_back(std::min(pause.until, scenario.end) - 50ms);
  }
  std::ranges::sort(reloads);
  for (const Time at : reloads) {
    scenario.events.push_back({.kind = Kind::reload, .period = {at, at}, .number = scenario.settings.size()});
    scenario.settings.push_back(draw_reload(random, scenario.registry, scenario.settings.back()));
  }
  for (const Kind kind : {Kind::drain, Kind::kick, Kind::restart}) {
    if (random.one_in(4)) add(kind, moment());
  }
  if (random.one_in(4)) return;  // at this registry nothing goes wrong
  if (random.one_in(2)) add(Kind::sickness, kStart + random.between(500ms, (scenario.end - kStart) / 3));
  if (random.one_in(3)) add(Kind::faults, moment());
  for (const Kind kind : {Kind::deadlocks, Kind::login_outage, Kind::forgotten_sessions, Kind::password_reset}) {
    if (random.one_in(6)) add(kind, moment());
  }
}

// Only a long run in which nothing else happens shows whether the detection time and the ejections hold.
void draw_lasting_sickness(Random& random, Scenario& scenario) {
  PoolSettings& pool = scenario.settings.front().pools[kMain];
  pool.servers = std::max<std::size_t>(pool.servers, 2);
  scenario.events.push_back({.kind = Event::Kind::sickness,
                             .period = {kStart + random.between(500ms, 5s), scenario.end + 1min},
                             .server = {kMain, pool.first_server},
                             .sickness = static_cast<Sickness>(1 + random.below(8))});
}

std::string pool_entry(const Scenario& scenario, const Settings& settings, PoolId id) {
  const PoolSettings& pool = settings.pools[id];
  std::string entry = fmt::format("- {{name: {}, backends: [", kPoolNames[id]);
  for (std::size_t i = 0; i < pool.servers; ++i)
    entry +=
        fmt::format("{}'{}:700'", i > 0 ? ", " : "", ServerId{id, (pool.first_server + i) % kServersOfPool}.name());
  entry += ']';
  const auto add = [&](bool is_wanted, std::string_view key, const auto& value, std::string_view unit = {}) {
    if (is_wanted) entry += fmt::format(", {}: {}{}", key, value, unit);
  };
  add(true, "timeout", scenario.timeout / 1s, "s");
  add(true, "queue_timeout", scenario.timeout / 1s, "s");
  add(true, "health", fmt::format("{{interval: {}s}}", kProbeInterval / 1s));
  add(pool.pipeline > 1, "pipeline", pool.pipeline);
  add(pool.keeps_order, "keeps_order", true);
  add(pool.max_in_flight > 0, "max_in_flight", pool.max_in_flight);
  add(pool.max_check_names > 0, "max_check_names", pool.max_check_names);
  add(pool.keep_alive_seconds != 60, "keep_alive", pool.keep_alive_seconds, "s");
  add(scenario.known_cap == Scenario::KnownCap::by_max_links, "max_links", scenario.registry.session_cap);
  if (pool.is_shared) {
    add(id != kMirror, "sessions", "shared");
    add(true, "links", pool.links);
    add(true, "link_idle", "8s");
    add(pool.link_age_seconds != 3600, "link_age", pool.link_age_seconds, "s");
    add(pool.merge_checks > 0, "merge_checks", pool.merge_checks);
    add(pool.balances_by_latency, "balance", "latency");
    add(id == kMain && !pool.caches_logins, "login_cache", "0s");
  }
  add(id == kSecond && scenario.second_shares_accounts, "accounts", "main");
  add(id == kReplica, "replica_of", "main");
  add(id == kReplica, "read_own_writes", kReadOwnWrites / 1s, "s");
  add(id == kMirror, "mirror_of", "main");
  add(id == kMirror && settings.has_short_mirror_backlog, "max_waiting", 2);
  add(id == kMirror, "mirror",
      fmt::format("{{transforms: {}, share: {}%}}", settings.mirrors_transforms,
                  settings.mirrors_all_queries ? 100 : 20));
  return entry + "}\n";
}

}  // namespace

Scenario draw_scenario(Random& random) {
  Scenario scenario;
  scenario.workers = random.one_of<std::size_t>({1, 1, 2, 3});
  scenario.registrars = random.one_of<std::size_t>({1, 2, 2, 3});
  scenario.timeout = random.one_of<Duration>({2s, 2s, 10s});
  scenario.registry = draw_registry(random, scenario.timeout);
  if (scenario.registry.session_cap > 0)
    scenario.known_cap =
        random.one_in(2) ? Scenario::KnownCap::no : static_cast<Scenario::KnownCap>(1 + random.below(2));
  scenario.second_shares_accounts = random.one_in(2);
  scenario.first_registrar_lacks_second = !scenario.second_shares_accounts && random.one_in(2);
  scenario.changes_passwords = random.one_in(4);
  scenario.mistypes_passwords = random.one_in(3);
  scenario.polls = !random.one_in(3);
  const bool has_one_sick_server = random.one_in(6);
  const Duration length = scenario.timeout * 3 + (has_one_sick_server || random.one_in(4) ? 36s : 2s);
  scenario.end = kStart + length;
  scenario.clients.resize(3 + random.below(4));
  for (ClientTraits& client : scenario.clients) client = draw_client(random, scenario);
  scenario.think_time = length / (has_one_sick_server ? 18 : 12) / 1ms * 1ms;
  scenario.clients_keep_step = random.one_in(2);
  scenario.settings.push_back(draw_settings(random, scenario.registry));
  has_one_sick_server ? draw_lasting_sickness(random, scenario) : draw_events(random, scenario);
  return scenario;
}

std::string configuration_of(const Scenario& scenario, const Settings& settings) {
  const bool caps_sessions = scenario.known_cap == Scenario::KnownCap::by_per_registrar;
  std::string text = fmt::format(
      "workers: {}\n"
      "sessions: {{per_registrar: {}, pipeline: {}, login_timeout: 2m, idle_timeout: 30s, login_lock: {{after: "
      "999}}}}\n"
      "pools:\n",
      scenario.workers, caps_sessions ? scenario.registry.session_cap : 100, settings.session_pipeline);
  for (const PoolId pool : kPools) {
    if (settings.pools[pool].exists) text += pool_entry(scenario, settings, pool);
  }
  const auto add_list = [&](std::string_view key, std::initializer_list<std::pair<bool, std::string>> entries) {
    std::string list;
    for (const auto& [is_wanted, entry] : entries) list += is_wanted ? "- " + entry + '\n' : "";
    if (!list.empty()) text += fmt::format("{}:\n{}", key, list);
  };
  add_list("routes", {{settings.registry_for("a.example") == kSecond, "{suffix: example, pool: second}"},
                      {settings.pools[kReplica].exists, "{class: query, pool: replica}"}});
  add_list("filters",
           {{settings.has_create_quota,
             fmt::format("{{rate_limit: {{name: quota, match: {{commands: create}}, limit: {}, window: day}}}}",
                         kCreateQuota)},
            {settings.paces_commands,
             fmt::format("{{rate_limit: {{name: pace, rate: {}/s, burst: {}, over: delay, max_delay: 1m}}}}",
                         1s / kPaceInterval, kPaceBurst)},
            {settings.is_read_only, "{read_only: {code: 2304}}"},
            {settings.delays_replies, "{delay: {match: {codes: 2302}, add: 50ms}}"},
            {settings.delays_replies, "normalise_names"}});
  return text;
}

}  // namespace eppgate::simulation
