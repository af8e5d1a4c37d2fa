#include <algorithm>
#include <set>

#include "config/sections.h"

namespace eppgate::config {
namespace {

std::vector<std::string> read_patterns(const Node& node, bool for_any_id) {
  for (const Node& pattern : node.list()) {
    if (for_any_id && pattern.text().find("{id}") == std::string::npos) {
      pattern.fail("under id \"*\" the pattern must hold {id}, or one certificate could log in as anyone");
    }
  }
  return node.texts();
}

void read_certificate(const Node& node, Registrar& registrar) {
  std::error_code ignored;
  if (!node.text().empty() && std::filesystem::is_regular_file(node.file().path, ignored))
    return registrar.certificate_files.push_back(node.file());
  const auto fingerprint = parse_fingerprint(node.text());
  if (!fingerprint) {
    node.fail(
        "expected a certificate's SHA-256 fingerprint: 64 hex digits, or base64. Or give its file, but there is no " +
        node.file().path.string());
  }
  registrar.certificates.push_back(*fingerprint);
}

void read_binding(const Node& node, Registrar& registrar) {
  for (const Node& certificate : node["certificates"].list()) read_certificate(certificate, registrar);
  const bool for_any_id = registrar.id == kAnyRegistrar;
  registrar.subjects = read_patterns(node["subject"], for_any_id);
  registrar.common_names = read_patterns(node["common_name"], for_any_id);
  registrar.alternative_names = read_patterns(node["san"], for_any_id);
  registrar.any_certificate = node["any_certificate"].boolean(false);
  if (registrar.certificates.empty() && registrar.certificate_files.empty() && !registrar.binds_by_name()) {
    node.fail("this registrar needs certificates, subject, common_name or san, or else any_certificate: true");
  }
}

bool is_always_home(const std::string& pool, const Registrar& registrar, const Settings& settings) {
  const std::string& own = registrar.pool.empty() ? settings.pools[0].name : registrar.pool;
  return std::ranges::all_of(settings.listeners, [&](const Listener& listener) {
    return pool == (listener.pool.empty() ? own : listener.pool);
  });
}

Registrar read_registrar(const Node& node, const Settings& settings) {
  node.only({"id", "certificates", "subject", "common_name", "san", "any_certificate", "networks", "max_sessions",
             "group", "tier", "weight", "pool", "pools", "credentials", "validation"});
  const Names with_accounts = pool_names(settings.pools, PoolKinds::with_mirrors);
  Registrar registrar;
  registrar.id = node.required("id").text();
  if (registrar.id.empty()) node["id"].fail("id must not be empty");
  registrar.position = node.position();
  read_binding(node, registrar);
  registrar.networks = node["networks"].networks();
  if (node["max_sessions"].exists()) registrar.max_sessions = node["max_sessions"].integer(0, 0);
  registrar.group = node["group"].text("");
  registrar.tier = node["tier"].text("");
  registrar.weight = node["weight"].integer(1, 1, 1000);
  registrar.pool = pool_names(settings.pools).refer(node["pool"]);
  registrar.pools = with_accounts.refer_all(node["pools"]);
  for (const Node& entry : node["credentials"].entries()) {
    entry.only({"id", "password_file", "password_env"});
    if (registrar.id == kAnyRegistrar) entry.fail("credentials under id \"*\" would give every registrar one account");
    Credentials credentials{entry["id"].text(""), read_secret(entry, "password_file", "password_env")};
    if (credentials.password.empty()) entry.fail("credentials need password_file or password_env");
    const std::string pool = with_accounts.refer_by_key(entry);
    if (is_always_home(pool, registrar, settings))
      entry.fail("this is the registrar's home pool, which checks the password that the registrar itself sends");
    registrar.credentials[pool] = std::move(credentials);
  }
  node["validation"].only({"mode", "shadow"});
  registrar.strictness = read_strictness(node["validation"], settings.validation.strictness);
  return registrar;
}

}  // namespace

std::vector<std::shared_ptr<const Registrar>> read_registrars(const std::vector<Node>& entries,
                                                              const Settings& settings) {
  std::vector<std::shared_ptr<const Registrar>> registrars;
  std::set<std::string> ids;
  for (const Node& entry : entries) {
    const auto& registrar = registrars.emplace_back(std::make_shared<Registrar>(read_registrar(entry, settings)));
    if (registrar->id != kAnyRegistrar && !ids.insert(registrar->id).second)
      entry["id"].fail("the registrar " + registrar->id + " is listed twice");
  }
  return registrars;
}

}  // namespace eppgate::config
