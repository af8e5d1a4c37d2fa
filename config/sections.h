#pragma once

// The readers of the larger sections, and what they share. Not for use outside this folder, but for Names.

#include <map>
#include <string>
#include <vector>

#include "config/settings.h"

namespace eppgate::config {

// The names that one section defines and others refer to.
class Names {
 public:
  // `objections` say why a name that exists cannot be used.
  explicit Names(std::string kind, std::vector<std::string> names = {},
                 std::map<std::string, std::string> objections = {})
      : kind_(std::move(kind)), names_(std::move(names)), objections_(std::move(objections)) {}

  // Names end up in metrics and message ids, so they are plain words.
  std::string define(std::string name, const Node& where);
  std::string define(const Node& name) { return define(name.text(), name); }
  // Empty for an absent key.
  [[nodiscard]] std::string refer(const Node& name) const;
  [[nodiscard]] std::string refer_by_key(const Node& entry) const { return checked(entry.key(), entry); }
  [[nodiscard]] std::vector<std::string> refer_all(const Node& names) const;

 private:
  [[nodiscard]] std::string checked(const std::string& name, const Node& where) const;

  std::string kind_;
  std::vector<std::string> names_;
  std::map<std::string, std::string> objections_;
  std::map<std::string, Position> places_;  // of those that define() was given
};

enum class PoolKinds : std::uint8_t { registries, with_replicas, with_mirrors };

Names pool_names(const std::vector<Pool>& pools, PoolKinds kinds = PoolKinds::registries);
Names listener_names(const std::vector<Listener>& listeners);

std::vector<Pool> read_pools(const Node& node, bool has_numeric_poll_ids);
std::vector<Route> read_routes(const Node& node, const Settings& settings);
std::vector<std::shared_ptr<const Registrar>> read_registrars(const std::vector<Node>& entries,
                                                              const Settings& settings);
ClientTls read_client_tls(const Node& node);
Strictness read_strictness(const Node& node, Strictness otherwise);

// From the file under `file_key` or the variable under `variable_key`; empty if neither is given.
std::string read_secret(const Node& node, std::string_view file_key, std::string_view variable_key);

}  // namespace eppgate::config
