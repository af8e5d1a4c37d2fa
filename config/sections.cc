#include "config/sections.h"

#include <algorithm>
#include <cctype>
#include <cstdlib>

#include "config/text_file.h"

namespace eppgate::config {

std::string Names::define(std::string name, const Node& where) {
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || c == '_' || c == '-' || c == '.'; };
  if (name.empty() || name.size() > 48 || !std::ranges::all_of(name, is_plain)) {
    where.fail("a " + kind_ + "'s name takes 1 to 48 letters, digits, '_', '-' or '.'");
  }
  if (const auto [first, is_new] = places_.emplace(name, where.position()); !is_new) {
    where.fail("there is already a " + kind_ + " named '" + name + "', at " + first->second.file + ':' +
               std::to_string(first->second.line));
  }
  names_.push_back(name);
  return name;
}

std::string Names::checked(const std::string& name, const Node& where) const {
  if (std::ranges::find(names_, name) != names_.end()) return name;
  if (objections_.contains(name)) where.fail(objections_.at(name));
  const std::vector<std::string_view> known(names_.begin(), names_.end());
  where.fail("there is no " + kind_ + " named '" + name + "'" + suggestion(name, known));
}

std::string Names::refer(const Node& name) const { return name.exists() ? checked(name.text(), name) : ""; }

std::vector<std::string> Names::refer_all(const Node& names) const {
  std::vector<std::string> texts = names.texts();
  for (const Node& name : names.list()) static_cast<void>(refer(name));
  return texts;
}

Names pool_names(const std::vector<Pool>& pools, PoolKinds kinds) {
  std::vector<std::string> names;
  std::map<std::string, std::string> objections;
  for (const Pool& pool : pools) {
    const bool is_mirror = !pool.mirror_of.empty();
    if (pool.is_registry() || kinds == (is_mirror ? PoolKinds::with_mirrors : PoolKinds::with_replicas)) {
      names.push_back(pool.name);
    } else if (is_mirror) {
      objections[pool.name] = "the pool " + pool.name +
                              " is a mirror, which serves no registrar; remove its mirror_of, or name another pool";
    }
  }
  const bool omits_replicas = names.size() + objections.size() < pools.size();
  return Names(omits_replicas ? "primary pool" : "pool", names, objections);
}

Names listener_names(const std::vector<Listener>& listeners) {
  std::vector<std::string> names;
  names.reserve(listeners.size());
  for (const Listener& listener : listeners) names.push_back(listener.name);
  return Names("listener", names);
}

Strictness read_strictness(const Node& node, Strictness otherwise) {
  return {node["mode"].choice(otherwise.mode, {"known", "strict", "well_formed"}),
          node["shadow"].boolean(otherwise.shadow)};
}

ClientTls read_client_tls(const Node& node) {
  node.only({"ca", "certificate", "key", "server_name", "version"});
  if (node["certificate"].exists() != node["key"].exists()) node.fail("certificate and key go together");
  return {node["ca"].file(), node["certificate"].file(), node["key"].file(), node["server_name"].text(""),
          node["version"].choice(TlsVersions::both, {"any", "1.2", "1.3"})};
}

std::string read_secret(const Node& node, std::string_view file_key, std::string_view variable_key) {
  const Node file = node[file_key];
  const Node variable = node[variable_key];
  if (file.exists() && variable.exists()) variable.fail("give " + file.key() + " or " + variable.key() + ", not both");
  if (!file.exists() && !variable.exists()) return {};
  const Node& source = file.exists() ? file : variable;
  const char* value =
      file.exists() ? "" : std::getenv(variable.text().c_str());  // NOLINT(concurrency-mt-unsafe): nothing sets any
  if (value == nullptr) variable.fail("the environment variable " + variable.text() + " is not set");
  std::string secret(trimmed(file.exists() ? read_text(file.file()) : decode_text(value, variable.text())));
  if (secret.empty() || std::ranges::any_of(secret, [](unsigned char c) { return c < ' '; })) {
    source.fail(source.text() + " must hold the secret alone, on one line");
  }
  return secret;
}

}  // namespace eppgate::config
