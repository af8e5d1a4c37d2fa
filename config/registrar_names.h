#pragma once

#include <memory>
#include <string>
#include <vector>

#include "config/settings.h"

namespace eppgate::config {

// The clIDs, groups and tiers of a configuration, for warning of conditions that no registrar meets.
class RegistrarNames {
 public:
  explicit RegistrarNames(std::vector<std::shared_ptr<const Registrar>> registrars);

  void check_ids(const Node& ids) const;
  // Its `registrars`, `groups` and `tiers`, each alone and then together.
  void check_match(const Node& match) const;
  // An entry of a limit's `overrides`.
  void check_override(const Node& entry, bool is_per_group) const;

 private:
  [[nodiscard]] bool may_log_in(const std::string& id) const;

  std::vector<std::shared_ptr<const Registrar>> registrars_;
  std::vector<std::string_view> ids_;
  std::vector<std::string_view> groups_;
  std::vector<std::string_view> tiers_;
  bool has_wildcard_ = false;
};

}  // namespace eppgate::config
