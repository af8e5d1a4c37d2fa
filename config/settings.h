#pragma once

// The configuration as typed values. docs/configuration.md explains each key; the defaults stand here.

#include <algorithm>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/node.h"

namespace eppgate::config {

using namespace std::chrono_literals;

inline constexpr std::size_t kKiB = 1024;
inline constexpr std::size_t kMiB = 1024 * kKiB;
inline constexpr std::size_t kUnlimited = SIZE_MAX;
inline constexpr Duration kForever = 24h * 3650;

struct ListenerTls {
  File certificate;
  File key;
  std::vector<File> client_cas;
  std::vector<File> crls;
  bool requires_crl = false;
  bool takes_any_usage = false;
  Position position;
};

enum class Dialect : std::uint8_t { rfc5730, draft_2001 };

enum class Transport : std::uint8_t { tcp, https };

struct Listener {
  std::string name;
  Position position;
  std::vector<SocketAddress> addresses;
  ListenerTls tls;
  std::string pool;
  std::vector<Network> networks;
  std::vector<Network> proxy_from;
  std::size_t max_connections = kUnlimited;
  std::optional<std::size_t> per_registrar;
  Dialect dialect = Dialect::rfc5730;
  Transport transport = Transport::tcp;
};

enum class TlsVersions : std::uint8_t { both, only_1_2, only_1_3 };

struct ClientTls {
  File ca;  // absent: the system's
  File certificate;
  File key;
  std::string server_name;
  TlsVersions versions = TlsVersions::both;
};

struct Backend {
  Endpoint endpoint;
  std::size_t weight = 1;
  bool backup = false;
};

struct Health {
  Duration interval = 5s;
  std::size_t rise = 2;
  std::size_t fall = 3;
  Duration slow_start = 10s;
};

enum class Protocol : std::uint8_t { tcp, nomulus, epp_proxy, mod_epp };

struct Http {
  std::string host;
  std::string path;
  std::string session_path = "/epp/session";
  std::string command_path = "/epp/command";
  std::string error_path = "/epp/error";
  std::string auth_path = "/epp/auth/login";  // empty: implicit
  bool is_auth_path_given = false;
  std::string raw_frame_field;
  File token_file;
  bool canary = false;
};

enum class Balance : std::uint8_t { least_outstanding, latency };

enum class SendProxy : std::uint8_t { none, address, full };

struct Mirror {
  double share = 1;  // of the queries
  bool copies_transforms = false;
  std::optional<Node> match;  // these three are read with the grammars' prefixes
  std::vector<Node> ignored_paths;
  std::vector<Node> namespaces;
};

struct Pool {
  std::string name;
  std::vector<Backend> backends;
  std::optional<ClientTls> tls;
  Protocol protocol = Protocol::tcp;
  Http http;
  SendProxy send_proxy = SendProxy::none;
  std::optional<Address> source;
  bool shared = false;
  std::size_t links = 2;
  std::size_t login_links = 1;
  std::optional<std::size_t> max_links;  // none: the registrar's session cap
  std::size_t pipeline = 1;
  bool keeps_order = false;  // its backends work through each connection's commands one after another
  Balance balance = Balance::least_outstanding;
  Duration timeout = 10s;
  Duration connect_timeout = 3s;
  Duration queue_timeout = 10s;
  Duration keep_alive = 1min;
  Duration login_cache = 5s;
  Duration link_idle = 1min;
  Duration link_age = 1h;
  std::size_t retries = 2;
  std::size_t max_in_flight = kUnlimited;
  std::size_t max_waiting = 10'000;
  std::size_t max_check_names = kUnlimited;
  std::size_t merge_checks = 0;  // the most names of a merged check
  std::size_t max_reply = 4 * kMiB;
  std::string accounts;  // the pool whose accounts it uses; its own name unless declared
  std::string replica_of;
  Duration read_own_writes = 5s;
  std::string mirror_of;
  Mirror mirror;
  std::string poll_suffix;  // three digits; empty unless poll ids are numeric
  Health health;

  [[nodiscard]] bool shares_backend_with(const Pool& other) const {
    return std::ranges::find_first_of(backends, other.backends, {}, &Backend::endpoint, &Backend::endpoint) !=
           backends.end();
  }
  // Neither a replica nor a mirror.
  [[nodiscard]] bool is_registry() const { return replica_of.empty() && mirror_of.empty(); }
};

struct Route {
  Position position;
  std::vector<std::string> suffixes;
  std::vector<std::string> registrars;
  std::vector<std::string> listeners;
  std::vector<Node> objects;
  std::vector<std::string> sub_products;
  std::optional<Node> name_pattern;
  bool queries = false;  // to a replica
  std::string pool;
};

enum class ValidationMode : std::uint8_t { known, strict, well_formed };

struct Strictness {
  ValidationMode mode = ValidationMode::known;
  bool shadow = false;

  bool operator==(const Strictness&) const = default;
};

struct Validation {
  Strictness strictness;
  std::vector<File> schemas;
  std::string envelope = "urn:ietf:params:xml:ns:epp-1.0";
  bool replies = false;
};

struct Credentials {
  std::string id;  // empty: the registrar's own
  std::string password;

  bool operator==(const Credentials&) const = default;
};

inline constexpr std::string_view kAnyRegistrar = "*";

struct Registrar {
  std::string id;
  Position position;
  std::vector<Fingerprint> certificates;
  std::vector<File> certificate_files;  // whoever reads these adds their fingerprints
  std::vector<std::string> subjects;
  std::vector<std::string> common_names;
  std::vector<std::string> alternative_names;
  bool any_certificate = false;
  std::vector<Network> networks;
  std::optional<std::size_t> max_sessions;
  std::string group;
  std::string tier;
  std::size_t weight = 1;
  std::string pool;
  std::vector<std::string> pools;                  // where it has accounts; empty: perhaps anywhere
  std::map<std::string, Credentials> credentials;  // by pool
  Strictness strictness;

  [[nodiscard]] bool binds_by_name() const {
    return any_certificate || !subjects.empty() || !common_names.empty() || !alternative_names.empty();
  }
};

struct LoginLock {
  std::size_t after = 10;
  Duration within = 10min;
  Duration duration = 15min;
};

struct Sessions {
  std::size_t per_registrar = 100;
  std::size_t before_login_per_address = 50;
  std::size_t max_connections = kUnlimited;
  std::optional<Rate> connection_rate;
  Duration login_timeout = 10s;
  Duration idle_timeout = 10min;
  Duration frame_timeout = 30s;
  Duration max_age = kForever;
  Duration drain_time = 20s;
  Duration upgrade_time = 0s;
  std::size_t max_commands = kUnlimited;
  std::size_t max_check_names = kUnlimited;
  std::size_t max_frame = kMiB;
  std::size_t pipeline = 32;
  std::size_t buffer_budget = 256 * kMiB;
  std::size_t max_failed_logins = 3;
  LoginLock login_lock;
};

struct Greeting {
  std::string server_id;
  std::vector<std::string> hide;
};

struct Admin {
  std::optional<SocketAddress> listen;
  File socket;
  std::size_t max_registrar_labels = 500;
};

struct Log {
  std::size_t level = 1;  // debug, info, warning, error
  bool json = false;
};

struct Audit {
  File path;
  bool frames = false;
  bool personal_data = false;
  bool strict = false;
  std::vector<Node> shown_paths;  // read with the grammars' prefixes
  std::vector<Node> namespaces;
};

struct Cluster {
  std::vector<Endpoint> servers;  // one Redis, or its Sentinels
  std::string master;             // the name that Sentinels know it by; empty without them
  std::string user;
  std::string password;
  std::string sentinel_password;
  std::string prefix = "eppgate";
  Duration timeout = 250ms;
  Duration session_expiry = 10s;
  bool refuse_when_down = false;

  bool operator==(const Cluster&) const = default;
};

struct Settings {
  std::size_t workers = 1;
  Admin admin;
  Log log;
  std::vector<Listener> listeners;
  std::vector<Pool> pools;
  std::vector<Route> routes;
  std::vector<std::shared_ptr<const Registrar>> registrars;
  Sessions sessions;
  Validation validation;
  Greeting greeting;
  std::vector<Node> filters;  // each reads its own
  Audit audit;
  std::optional<Cluster> cluster;
  std::optional<ClientTls> redis_tls;        // apart, since a reload may change it
  std::shared_ptr<const Warnings> warnings;  // whoever reads the nodes above may add more
};

// Throws Error.
Settings read_settings(const Node& root);
Settings load_settings(const std::filesystem::path& file);

}  // namespace eppgate::config
