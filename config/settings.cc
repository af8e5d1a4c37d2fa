#include "config/settings.h"

#include <algorithm>

#include <sched.h>

#include "config/included_files.h"
#include "config/sections.h"
#include "config/yaml.h"

namespace eppgate::config {
namespace {

std::size_t usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? static_cast<std::size_t>(CPU_COUNT(&cores)) : 1;
}

SocketAddress read_own_address(const Node& node) {
  const Endpoint endpoint = node.endpoint();
  const auto address = Address::parse(endpoint.host == "localhost" ? "127.0.0.1" : endpoint.host);
  if (!address) node.fail("listen takes an IP address, not the name '" + endpoint.host + "'");
  return {*address, endpoint.port};
}

Admin read_admin(const Node& node) {
  node.only({"listen", "socket", "max_registrar_labels"});
  Admin admin;
  if (node["listen"].exists()) admin.listen = read_own_address(node["listen"]);
  admin.socket = node["socket"].file();
  admin.max_registrar_labels = node["max_registrar_labels"].integer(admin.max_registrar_labels, 0);
  return admin;
}

Log read_log(const Node& node) {
  node.only({"level", "format"});
  return {node["level"].choice(Log{}.level, {"debug", "info", "warning", "error"}),
          node["format"].choice(0, {"text", "json"}) == 1};
}

std::vector<File> read_files(const Node& list) {
  static_cast<void>(list.texts());  // refuses an empty one
  std::vector<File> files;
  for (const Node& item : list.list()) files.push_back(item.file());
  return files;
}

ListenerTls read_listener_tls(const Node& node) {
  node.only({"certificate", "key", "client_ca", "crl", "require_crl", "client_usage"});
  return {node.required("certificate").file(),
          node.required("key").file(),
          read_files(node["client_ca"]),
          read_files(node["crl"]),
          node["require_crl"].boolean(false),
          node["client_usage"].choice(0, {"clientAuth", "any"}) == 1,
          node.position()};
}

std::vector<Listener> read_listeners(const Node& list, const Names& pools) {
  std::vector<Listener> listeners;
  std::vector<SocketAddress> taken;
  Names names("listener");
  for (const Node& node : list.list()) {
    node.only({"name", "listen", "tls", "pool", "networks", "proxy_from", "max_connections", "per_registrar", "dialect",
               "transport"});
    Listener& listener = listeners.emplace_back();
    listener.name = names.define(node.required("name"));
    listener.position = node.required("listen").position();
    for (const Node& item : node["listen"].list()) {
      const SocketAddress address = read_own_address(item);
      if (address.port != 0 && std::ranges::count(taken, address) != 0) item.fail("this address is listed twice");
      taken.push_back(listener.addresses.emplace_back(address));
    }
    listener.tls = read_listener_tls(node.required("tls"));
    listener.pool = pools.refer(node["pool"]);
    listener.networks = node["networks"].networks();
    listener.proxy_from = node["proxy_from"].networks();
    listener.max_connections = node["max_connections"].integer(kUnlimited, 1);
    if (node["per_registrar"].exists()) listener.per_registrar = node["per_registrar"].integer(0, 1);
    listener.dialect = node["dialect"].choice(listener.dialect, {"rfc5730", "draft-2001"});
    listener.transport = node["transport"].choice(listener.transport, {"tcp", "https"});
    if (listener.transport == Transport::https && listener.dialect != Dialect::rfc5730)
      node["dialect"].fail("the dialect draft-2001 needs transport: tcp");
  }
  return listeners;
}

Sessions read_sessions(const Node& node) {
  node.only({"per_registrar", "before_login_per_address", "max_connections", "connection_rate", "login_timeout",
             "idle_timeout", "frame_timeout", "max_age", "drain_time", "max_commands", "max_check_names", "max_frame",
             "pipeline", "buffer_budget", "max_failed_logins", "login_lock", "upgrade_time"});
  Sessions sessions;
  sessions.per_registrar = node["per_registrar"].integer(sessions.per_registrar, 1);
  sessions.before_login_per_address = node["before_login_per_address"].integer(sessions.before_login_per_address, 1);
  sessions.max_connections = node["max_connections"].integer(sessions.max_connections, 1);
  if (node["connection_rate"].exists()) sessions.connection_rate = node["connection_rate"].rate();
  sessions.login_timeout = node["login_timeout"].duration(sessions.login_timeout);
  sessions.idle_timeout = node["idle_timeout"].duration(sessions.idle_timeout);
  sessions.frame_timeout = node["frame_timeout"].duration(sessions.frame_timeout);
  sessions.max_age = node["max_age"].duration(sessions.max_age);
  sessions.drain_time = node["drain_time"].duration(sessions.drain_time, 0s);
  sessions.upgrade_time = node["upgrade_time"].duration(sessions.upgrade_time, 0s);
  sessions.max_commands = node["max_commands"].integer(sessions.max_commands, 1);
  sessions.max_check_names = node["max_check_names"].integer(sessions.max_check_names, 1);
  sessions.max_frame = node["max_frame"].bytes(sessions.max_frame, kKiB, 128 * kMiB);
  sessions.pipeline = node["pipeline"].integer(sessions.pipeline, 1, 1024);
  sessions.buffer_budget = node["buffer_budget"].bytes(sessions.buffer_budget, sessions.max_frame, kMiB * kMiB);
  sessions.max_failed_logins = node["max_failed_logins"].integer(sessions.max_failed_logins, 1);
  const Node lock = node["login_lock"];
  lock.only({"after", "within", "for"});
  sessions.login_lock = {lock["after"].integer(sessions.login_lock.after, 1),
                         lock["within"].duration(sessions.login_lock.within),
                         lock["for"].duration(sessions.login_lock.duration)};
  return sessions;
}

Validation read_validation(const Node& node) {
  node.only({"mode", "shadow", "schemas", "envelope", "replies"});
  Validation validation;
  validation.strictness = read_strictness(node, {});
  for (const Node& folder : node["schemas"].list()) validation.schemas.push_back(folder.file());
  validation.envelope = node["envelope"].text(validation.envelope);
  if (validation.envelope.find(':') == std::string::npos ||
      validation.envelope.find_first_of("\"<> \n") != std::string::npos) {
    node["envelope"].fail("envelope must be a namespace URI");
  }
  validation.replies = node["replies"].choice(0, {"off", "shadow"}) == 1;
  return validation;
}

Greeting read_greeting(const Node& node) {
  node.only({"server_id", "hide"});
  Greeting greeting{node["server_id"].text(""), {}};
  const auto length = std::ranges::count_if(greeting.server_id, [](char c) { return (c & 0xC0) != 0x80; });
  const bool printable = std::ranges::none_of(greeting.server_id, [](unsigned char c) { return c < ' '; });
  if (node["server_id"].exists() && (length < 3 || length > 64 || !printable))
    node["server_id"].fail("server_id takes 3 to 64 characters");
  for (const Node& uri : node["hide"].list()) greeting.hide.push_back(uri.text());
  return greeting;
}

Audit read_audit(const Node& node) {
  node.only({"path", "frames", "personal_data", "strict", "show", "namespaces"});
  if (!node.exists()) return {};
  return {node.required("path").file(),  node["frames"].boolean(false), node["personal_data"].boolean(false),
          node["strict"].boolean(false), node["show"].list(),           node["namespaces"].entries()};
}

Cluster read_cluster(const Node& node) {
  node.only({"redis", "sentinels", "master", "user", "password_file", "password_env", "sentinel_password_file",
             "sentinel_password_env", "prefix", "timeout", "session_expiry", "when_down", "tls"});
  Cluster cluster;
  if (node["sentinels"].exists() || node["master"].exists()) {
    if (node["redis"].exists()) node["redis"].fail("give redis, or sentinels and master, not both");
    for (const Node& sentinel : node.required("sentinels").list()) cluster.servers.push_back(sentinel.endpoint());
    cluster.master = node.required("master").text();
  } else {
    cluster.servers = {node.required("redis").endpoint()};
  }
  cluster.user = node["user"].text("");
  cluster.password = read_secret(node, "password_file", "password_env");
  cluster.sentinel_password = read_secret(node, "sentinel_password_file", "sentinel_password_env");
  cluster.prefix = node["prefix"].text(cluster.prefix);
  cluster.timeout = node["timeout"].duration(cluster.timeout);
  cluster.session_expiry = node["session_expiry"].duration(cluster.session_expiry, 1s);
  cluster.refuse_when_down = node["when_down"].choice(0, {"local", "refuse"}) == 1;
  return cluster;
}

}  // namespace

Settings read_settings(const Node& root) {
  root.only({"workers", "admin", "log", "listeners", "pools", "routes", "registrars", "sessions", "validation",
             "greeting", "filters", "audit", "cluster", "poll"});
  Settings settings;
  settings.warnings = root.position().warnings;
  settings.workers = root["workers"].integer(usable_cores(), 1, 1024);
  settings.admin = read_admin(root["admin"]);
  settings.log = read_log(root["log"]);
  root["poll"].only({"ids"});
  settings.pools = read_pools(root.required("pools"), root["poll"]["ids"].choice(0, {"tagged", "numeric"}) == 1);
  settings.listeners = read_listeners(root.required("listeners"), pool_names(settings.pools));
  const IncludedFiles included(root);
  settings.sessions = read_sessions(included.sessions());
  settings.validation = read_validation(root["validation"]);
  settings.registrars = read_registrars(included.registrars(), settings);
  settings.routes = read_routes(root["routes"], settings);
  settings.greeting = read_greeting(root["greeting"]);
  settings.filters = included.filters();
  settings.audit = read_audit(root["audit"]);
  if (root["cluster"].exists()) settings.cluster = read_cluster(root["cluster"]);
  if (root["cluster"]["tls"].exists()) settings.redis_tls = read_client_tls(root["cluster"]["tls"]);
  return settings;
}

Settings load_settings(const std::filesystem::path& file) { return read_settings(read_yaml({file, {}})); }

}  // namespace eppgate::config
