#pragma once

// Everything about a run that its seed decides before it starts.

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "tests/simulation/timeline.h"

namespace eppgate::simulation {

// Names under .example may be routed to `second`. The replica and the mirror are those of `main`.
enum PoolId : std::uint8_t { kMain, kSecond, kReplica, kMirror };
inline constexpr std::array kPools{kMain, kSecond, kReplica, kMirror};
inline constexpr std::array<std::string_view, 4> kPoolNames{"main", "second", "replica", "mirror"};
inline constexpr std::size_t kServersOfPool = 3;

inline PoolId primary_of(PoolId pool) { return pool == kReplica ? kMain : pool; }

struct ServerId {
  PoolId pool = kMain;
  std::size_t number = 0;

  [[nodiscard]] std::string name() const { return std::string(kPoolNames[pool]) + std::to_string(number); }
  bool operator==(const ServerId&) const = default;
};

// Keys that no seed varies, and that the oracle must know.
inline constexpr std::size_t kFall = 3;
inline constexpr std::size_t kRetries = 2;
inline constexpr Duration kProbeInterval = 4s;
inline constexpr Duration kLoginCache = 5s;
inline constexpr Duration kReadOwnWrites = 4s;
inline constexpr std::size_t kCreateQuota = 6;  // for each registrar
inline constexpr std::size_t kPaceBurst = 3;
inline constexpr Duration kPaceInterval = 100ms;

// A limit of 0 is none.
struct PoolSettings {
  bool exists = false;
  std::size_t first_server = 0;
  std::size_t servers = 1;
  bool is_shared = false;
  std::size_t links = 1;
  std::size_t pipeline = 1;
  bool keeps_order = false;
  std::size_t max_in_flight = 0;
  std::size_t max_check_names = 0;
  std::size_t merge_checks = 0;
  std::size_t link_age_seconds = 0;
  std::size_t keep_alive_seconds = 0;
  bool caches_logins = false;
  bool balances_by_latency = false;

  [[nodiscard]] bool lists(std::size_t server) const {
    return exists && (server + kServersOfPool - first_server) % kServersOfPool < servers;
  }
};

// What a reload may change.
struct Settings {
  std::array<PoolSettings, kPools.size()> pools;
  bool routes_to_second = false;
  bool is_read_only = false;
  bool paces_commands = false;  // a rate limit that delays
  bool has_create_quota = false;
  bool delays_replies = false;  // those with 2302
  bool mirrors_transforms = false;
  bool mirrors_all_queries = false;
  bool has_short_mirror_backlog = false;
  std::size_t session_pipeline = 0;

  [[nodiscard]] PoolId registry_for(std::string_view name) const {
    return routes_to_second && pools[kSecond].exists && name.ends_with(".example") ? kSecond : kMain;
  }
};

// How the registries behave while nothing is wrong with them.
struct RegistryTraits {
  // Of a login: with its own code, with 2501 and the reason, with a bare 2501, or with no reply.
  enum class Refusal : std::uint8_t { own_code, explained_2501, bare_2501, hang_up };

  bool is_concurrent = false;  // it works on all of a connection's commands at once, and answers out of order
  bool breaks_on_two_frames = false;
  bool echoes_transactions = true;
  bool refuses_seen_transactions = false;
  std::size_t session_cap = 0;
  Refusal when_full = Refusal::own_code;
  Refusal when_password_is_wrong = Refusal::own_code;
  std::size_t locks_after = 0;  // wrong passwords in a row
  Duration session_time{};      // for a greeting, hello, login or logout
  Duration query_time{};
  Duration transform_time{};
  Duration replica_lag{};
};

enum class Transport : std::uint8_t { tcp, draft_2001, https };
enum class Transactions : std::uint8_t { unique, one, none };
inline constexpr std::string_view kOnlyTransaction = "ABC-12345";

struct ClientTraits {
  std::size_t registrar = 0;
  Transport transport = Transport::tcp;
  Transactions transactions = Transactions::unique;
  bool pipelines = false;
  bool gives_up = false;
  bool loses_responses = false;  // over HTTPS, and then resends
};

enum class Sickness : std::uint8_t {
  none,
  dead,
  frozen,
  fails_logins,
  hangs_on_logins,
  fails_queries,
  hangs_on_queries,
  fails_transforms,
  hangs_on_transforms,
};

struct Event {
  enum class Kind : std::uint8_t {
    // By the operator.
    pause,
    drain,
    reload,
    kick,
    restart,
    // At a registry.
    sickness,
    faults,  // resets, garbage, repeated and skipped replies, 2500
    deadlocks,
    login_outage,
    forgotten_sessions,
    password_reset,  // behind the gateway's back
  };

  Kind kind = Kind::pause;
  Period period;
  ServerId server;  // or just its pool
  Sickness sickness = Sickness::none;
  std::size_t number = 0;  // the settings of a reload, a registrar, the odds of a fault, or the load that deadlocks
};

struct Scenario {
  // How the configuration tells the gateway of the registry's session cap.
  enum class KnownCap : std::uint8_t { no, by_max_links, by_per_registrar };

  std::size_t workers = 1;
  std::size_t registrars = 1;
  Duration timeout{};
  KnownCap known_cap = KnownCap::no;
  bool second_shares_accounts = false;
  bool first_registrar_lacks_second = false;  // it has no account there
  bool changes_passwords = false;
  bool mistypes_passwords = false;
  bool polls = false;
  Duration think_time{};
  bool clients_keep_step = false;  // they act at the same moments
  Time end;                        // when clients begin to leave
  RegistryTraits registry;
  std::vector<ClientTraits> clients;
  std::vector<Settings> settings;  // the first, and those of the reloads
  std::vector<Event> events;

  [[nodiscard]] Duration connect_timeout() const { return std::min<Duration>(3s, timeout); }
  // The pool whose accounts `pool` uses.
  [[nodiscard]] PoolId accounts_of(PoolId pool) const {
    return pool == kSecond && second_shares_accounts ? kMain : primary_of(pool);
  }
  [[nodiscard]] bool has_account(std::size_t registrar, PoolId pool) const {
    return pool != kSecond || registrar != 0 || !first_registrar_lacks_second;
  }
  [[nodiscard]] bool ever_has(PoolId pool) const {
    return std::ranges::any_of(settings, [pool](const Settings& each) { return each.pools[pool].exists; });
  }
};

Scenario draw_scenario(Random& random);
std::string configuration_of(const Scenario& scenario, const Settings& settings);

}  // namespace eppgate::simulation
