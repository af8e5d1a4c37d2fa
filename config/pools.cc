#include <algorithm>
#include <cctype>
#include <charconv>

#include "config/registrar_names.h"
#include "config/sections.h"

namespace eppgate::config {
namespace {

constexpr std::size_t kLeastPollSuffix = 100;
constexpr std::size_t kGreatestPollSuffix = 999;

std::vector<Backend> read_backends(const Node& list) {
  std::vector<Backend> backends;
  for (const Node& node : list.list()) {
    if (node.is_map()) node.only({"address", "weight", "backup"});
    const Node address = node.is_map() ? node.required("address") : node;
    const Backend backend{address.endpoint(), node["weight"].integer(1, 1, 1000), node["backup"].boolean(false)};
    if (backend.endpoint.port == 0) address.fail("a backend's port cannot be 0");
    if (std::ranges::count(backends, backend.endpoint, &Backend::endpoint) != 0)
      address.fail("this backend is listed twice");
    backends.push_back(backend);
  }
  return backends;
}

// These end up in a request's head.
std::string read_word(const Node& node, const std::string& otherwise, std::string_view also_allowed) {
  std::string text = node.text(otherwise);
  const auto allowed = [&](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || also_allowed.find(c) != std::string_view::npos;
  };
  if (!std::ranges::all_of(text, allowed))
    node.fail(node.key() + " takes only letters, digits and " + std::string(also_allowed));
  return text;
}

std::string read_path(const Node& node, const std::string& otherwise) {
  std::string path = read_word(node, otherwise, "/_-.~");
  if (!path.starts_with('/')) node.fail(node.key() + " must start with /");
  if (path.ends_with('/')) path.pop_back();
  return path;
}

Http read_http(const Node& node, Protocol protocol) {
  if (protocol == Protocol::tcp && node.exists()) node.fail("http needs a protocol other than tcp");
  if (protocol == Protocol::nomulus) node.only({"host", "path", "token_file", "canary"});
  if (protocol == Protocol::epp_proxy) node.only({"host", "session_path", "command_path", "error_path"});
  if (protocol == Protocol::mod_epp)
    node.only({"host", "session_path", "command_path", "auth_path", "raw_frame_field"});
  Http http;
  http.host = read_word(node["host"], "", "_-.:[]");
  http.path = read_path(node["path"], "/_dr/epp");
  http.session_path = read_path(node["session_path"], http.session_path);
  http.command_path = read_path(node["command_path"], http.command_path);
  http.error_path = read_path(node["error_path"], http.error_path);
  const Node auth_path = node["auth_path"];
  http.is_auth_path_given = auth_path.exists();
  if (protocol != Protocol::mod_epp || auth_path.text("") == "implicit") {
    http.auth_path.clear();
  } else {
    http.auth_path = read_word(auth_path, http.auth_path, "/_-.~");
    if (!http.auth_path.starts_with('/')) auth_path.fail("auth_path must start with /, or be the word implicit");
  }
  http.raw_frame_field = read_word(node["raw_frame_field"], "", "_-");
  http.token_file = node["token_file"].file();
  http.canary = node["canary"].boolean(false);
  return http;
}

SendProxy read_send_proxy(const Node& node) {
  using enum SendProxy;
  static constexpr std::array kMeanings{none, address, full, none, full, none, full};
  return kMeanings.at(node.choice(std::size_t{0}, {"false", "address", "true", "no", "yes", "off", "on"}));
}

std::optional<Address> read_source(const Node& node, const std::vector<Backend>& backends) {
  if (!node.exists()) return {};
  const auto source = Address::parse(node.text());
  if (!source) node.fail("source must be an IP address of this machine, without a port, got '" + node.text() + "'");
  for (const Backend& backend : backends) {
    const auto address = Address::parse(backend.endpoint.host);
    if (address && address->is_v4() != source->is_v4())
      node.fail("this source cannot reach " + backend.endpoint.text() + ", since one is IPv4 and the other IPv6");
  }
  return source;
}

Health read_health(const Node& node) {
  node.only({"interval", "rise", "fall", "slow_start"});
  const Health usual;
  return {node["interval"].duration(usual.interval, 10ms), node["rise"].integer(usual.rise, 1, 100),
          node["fall"].integer(usual.fall, 1, 100), node["slow_start"].duration(usual.slow_start, 0s)};
}

void read_limits(const Node& node, Pool& pool) {
  pool.links = node["links"].integer(pool.links, 1, 1000);
  pool.login_links = node["login_links"].integer(pool.login_links, 1, 1000);
  if (node["max_links"].exists()) pool.max_links = node["max_links"].integer(0, 1);
  pool.pipeline = node["pipeline"].integer(pool.pipeline, 1, 1024);
  pool.keeps_order = node["keeps_order"].boolean(pool.keeps_order);
  pool.timeout = node["timeout"].duration(pool.timeout);
  pool.connect_timeout = node["connect_timeout"].duration(std::min(pool.connect_timeout, pool.timeout));
  pool.queue_timeout = node["queue_timeout"].duration(std::max(pool.queue_timeout, pool.timeout));
  pool.keep_alive = node["keep_alive"].duration(pool.keep_alive);
  pool.login_cache = node["login_cache"].duration(pool.login_cache, 0s);
  pool.link_idle = node["link_idle"].duration(pool.link_idle);
  pool.link_age = node["link_age"].duration(pool.link_age, 100ms);
  pool.retries = node["retries"].integer(pool.retries, 0, 10);
  pool.max_in_flight = node["max_in_flight"].integer(pool.max_in_flight, 1);
  pool.max_waiting = node["max_waiting"].integer(pool.max_waiting, 1);
  pool.max_check_names = node["max_check_names"].integer(pool.max_check_names, 1);
  pool.merge_checks = node["merge_checks"].integer(pool.merge_checks, 0, 1000);
  pool.max_reply = node["max_reply"].bytes(pool.max_reply, kKiB, 1024 * kMiB);
}

double read_share(const Node& node) {
  const std::string text = node.text("1");
  double share = -1;
  const std::string_view unit(std::from_chars(text.data(), text.data() + text.size(), share).ptr,
                              text.data() + text.size());
  if (unit == "%") share /= 100;
  if (!(share >= 0 && share <= 1) || (!unit.empty() && unit != "%"))
    node.fail("share takes 0% to 100%, or a number from 0 to 1, got '" + text + "'");
  return share;
}

void read_mirror(const Node& node, Pool& pool) {
  const Node mirror = node["mirror"];
  if (!node["mirror_of"].exists()) {
    if (mirror.exists()) mirror.warn("mirror has no effect on the pool " + pool.name + ", since it has no mirror_of");
    return;
  }
  pool.mirror_of = node["mirror_of"].text();
  if (!pool.replica_of.empty()) node["mirror_of"].fail("a pool is a mirror or a replica, not both");
  if (!pool.shared && node["sessions"].exists()) node["sessions"].warn("a mirror always has shared links");
  pool.shared = true;
  mirror.only({"share", "match", "transforms", "ignore", "namespaces"});
  pool.mirror = {read_share(mirror["share"]), mirror["transforms"].boolean(false), mirror["match"],
                 mirror["ignore"].list(), mirror["namespaces"].entries()};
}

void warn_of_idle_keys(const Node& node, const Pool& pool, bool has_numeric_poll_ids) {
  const auto warn_if = [&](bool is_idle, std::initializer_list<const char*> keys, const std::string& why) {
    for (const char* key : keys) {
      if (is_idle && node[key].exists())
        node[key].warn(std::string(key) + " has no effect on the pool " + pool.name + ", since " + why);
    }
  };
  const bool is_replica = !pool.replica_of.empty();
  warn_if(!pool.shared, {"links", "login_links", "login_cache", "link_idle", "link_age", "balance", "merge_checks"},
          "it does not have sessions: shared");
  warn_if(pool.shared && is_replica, {"login_links", "login_cache"}, "registrars do not log in at a replica");
  const bool is_mirror = !pool.mirror_of.empty();
  warn_if(is_mirror,
          {"login_links", "login_cache", "merge_checks", "max_check_names", "read_own_writes", "poll_suffix"},
          "it is a mirror");
  warn_if(pool.max_in_flight == kUnlimited && !is_mirror, {"max_waiting"}, "it has no max_in_flight");
  warn_if(is_replica, {"poll_suffix"}, "a replica is never polled");
  warn_if(pool.is_registry() && !has_numeric_poll_ids, {"poll_suffix"}, "poll.ids is not numeric");
  if (std::ranges::all_of(pool.backends, &Backend::backup))
    node["backends"].warn("backup has no effect on the pool " + pool.name + ", since every backend is one");
}

Pool read_pool(const Node& node, Names& names) {
  node.only({"name",          "backends",      "tls",         "protocol",        "http",
             "send_proxy",    "sessions",      "links",       "login_links",     "max_links",
             "pipeline",      "keeps_order",   "balance",     "timeout",         "connect_timeout",
             "queue_timeout", "keep_alive",    "login_cache", "link_idle",       "link_age",
             "retries",       "max_in_flight", "max_waiting", "max_check_names", "max_reply",
             "accounts",      "replica_of",    "health",      "poll_suffix",     "source",
             "merge_checks",  "mirror_of",     "mirror",      "read_own_writes"});
  Pool pool;
  pool.name = names.define(node.required("name"));
  pool.backends = read_backends(node.required("backends"));
  if (node["tls"].exists()) pool.tls = read_client_tls(node["tls"]);
  pool.protocol = node["protocol"].choice(pool.protocol, {"tcp", "nomulus", "epp_proxy", "mod_epp"});
  pool.http = read_http(node["http"], pool.protocol);
  pool.send_proxy = read_send_proxy(node["send_proxy"]);
  pool.source = read_source(node["source"], pool.backends);
  pool.shared = node["sessions"].choice(0, {"dedicated", "shared"}) == 1;
  pool.balance = node["balance"].choice(pool.balance, {"least_outstanding", "latency"});
  pool.health = read_health(node["health"]);
  pool.replica_of = node["replica_of"].text("");
  pool.read_own_writes = node["read_own_writes"].duration(pool.read_own_writes, 0s);
  read_mirror(node, pool);
  read_limits(node, pool);

  const bool sends_proxy = pool.send_proxy != SendProxy::none;
  if (pool.shared && (sends_proxy || pool.protocol == Protocol::nomulus || pool.protocol == Protocol::epp_proxy)) {
    if (!pool.mirror_of.empty())
      node["mirror_of"].fail(
          "a mirror needs shared links, but this backend checks each client's certificate or address itself");
    node["sessions"].fail(
        "sessions cannot be shared here: this backend checks each client's certificate or address itself");
  }
  if (pool.protocol != Protocol::tcp && pool.pipeline > 1)
    node["pipeline"].fail("an HTTP backend takes one command at a time");
  if (pool.protocol != Protocol::tcp && sends_proxy) node["send_proxy"].fail("send_proxy needs protocol tcp");
  return pool;
}

// Registrars keep poll ids, so this must give the same number in every release. It is FNV-1a.
std::size_t usual_poll_suffix(std::string_view name) {
  std::uint32_t hash = 2166136261U;
  for (const char c : name) hash = (hash ^ static_cast<unsigned char>(c)) * 16777619U;
  return kLeastPollSuffix + hash % (kGreatestPollSuffix - kLeastPollSuffix + 1);
}

void read_poll_suffixes(const std::vector<Node>& nodes, std::vector<Pool>& pools) {
  for (std::size_t i = 0; i < pools.size(); ++i) {
    if (!pools[i].is_registry()) continue;
    const Node given = nodes[i]["poll_suffix"];
    const std::string suffix =
        std::to_string(given.integer(usual_poll_suffix(pools[i].name), kLeastPollSuffix, kGreatestPollSuffix));
    if (const auto other = std::ranges::find(pools, suffix, &Pool::poll_suffix); other != pools.end()) {
      given.fail("poll ids of the pools " + other->name + " and " + pools[i].name + " would both end in " + suffix +
                 "; give the newer one another poll_suffix");
    }
    pools[i].poll_suffix = suffix;
  }
}

void refuse_transforms_at_shared_backend(const Node& node, const Pool& mirror, const std::vector<Pool>& pools) {
  for (const Pool& other : pools) {
    if (!mirror.mirror.copies_transforms || &other == &mirror || !mirror.shares_backend_with(other)) continue;
    node["backends"].fail("a mirror with transforms cannot share a backend with the pool " + other.name +
                          ", since that would get transforms twice");
  }
}

// +44 20 becomes 0.2.4.4.e164.arpa.
std::string suffix_of_number(const Node& number, const std::string& apex) {
  const std::string text = number.text();
  std::string suffix = apex;
  for (const char c : text) {
    if (std::isdigit(static_cast<unsigned char>(c)) != 0) suffix.insert(0, {c, '.'});
  }
  if (!text.starts_with('+') || text.find_first_not_of("0123456789 -.", 1) != std::string::npos || suffix == apex) {
    number.fail("number must be a prefix such as \"+44\" or \"+1 202\", got '" + text + "'");
  }
  return suffix;
}

}  // namespace

std::vector<Pool> read_pools(const Node& node, bool has_numeric_poll_ids) {
  std::vector<Pool> pools;
  Names names("pool");
  const std::vector<Node> nodes = node.list();
  pools.reserve(nodes.size());
  for (const Node& each : nodes) {
    pools.push_back(read_pool(each, names));
    warn_of_idle_keys(each, pools.back(), has_numeric_poll_ids);
  }
  if (!pools[0].replica_of.empty())
    nodes[0]["replica_of"].fail("the first pool takes logins, so it cannot be a replica");

  if (!pools[0].mirror_of.empty()) nodes[0]["mirror_of"].fail("the first pool takes logins, so it cannot be a mirror");
  const Names primaries = pool_names(pools);
  for (std::size_t i = 0; i < pools.size(); ++i) {
    const std::string primary = primaries.refer(nodes[i]["replica_of"]);
    static_cast<void>(primaries.refer(nodes[i]["mirror_of"]));
    refuse_transforms_at_shared_backend(nodes[i], pools[i], pools);
    if (!primary.empty() && !nodes[i]["read_own_writes"].exists())
      pools[i].read_own_writes = std::ranges::find(pools, primary, &Pool::name)->read_own_writes;
    pools[i].accounts = nodes[i]["accounts"].exists() ? primaries.refer(nodes[i]["accounts"]) : primary;
    if (pools[i].accounts.empty()) pools[i].accounts = pools[i].name;
  }
  for (std::size_t i = 0; i < pools.size(); ++i) {
    for (std::size_t steps = 0;; ++steps) {
      const Pool& owner = *std::ranges::find(pools, pools[i].accounts, &Pool::name);
      if (owner.accounts == owner.name) break;
      if (steps == pools.size()) nodes[i]["accounts"].fail("these pools name each other's accounts in a circle");
      pools[i].accounts = owner.accounts;
    }
  }
  if (has_numeric_poll_ids) read_poll_suffixes(nodes, pools);
  return pools;
}

std::vector<Route> read_routes(const Node& node, const Settings& settings) {
  const Names pools = pool_names(settings.pools, PoolKinds::with_replicas);
  const Names listeners = listener_names(settings.listeners);
  const RegistrarNames registrars(settings.registrars);
  std::vector<Route> routes;
  for (const Node& each : node.list()) {
    each.only({"suffix", "number", "apex", "registrar", "listener", "object", "sub_product", "name_pattern", "class",
               "pool"});
    Route route{each.position(),
                each["suffix"].texts(),
                each["registrar"].texts(),
                listeners.refer_all(each["listener"]),
                each["object"].list(),
                each["sub_product"].texts(),
                each["name_pattern"].exists() ? std::optional(each["name_pattern"]) : std::nullopt,
                each["class"].choice(1, {"query", "any"}) == 0,
                pools.refer(each.required("pool"))};
    registrars.check_ids(each["registrar"]);
    if (each["apex"].exists()) static_cast<void>(each.required("number"));
    for (const Node& number : each["number"].list())
      route.suffixes.push_back(suffix_of_number(number, each["apex"].text("e164.arpa")));
    if (route.queries == std::ranges::find(settings.pools, route.pool, &Pool::name)->replica_of.empty()) {
      each["pool"].fail(route.queries ? "a route for class: query needs a pool with replica_of"
                                      : "a route to a replica needs class: query");
    }
    routes.push_back(std::move(route));
  }
  return routes;
}

}  // namespace eppgate::config
