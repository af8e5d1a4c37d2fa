#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "filters/filters.h"

namespace eppgate::filters {

// The settings of one rate_limit: whose traffic it counts, in what window, at what cost, and what then.
struct Limit {
  enum class Per : std::uint8_t { registrar, group, address, session, listener, name };
  enum class Over : std::uint8_t { reject, delay, close, block };

  explicit Limit(const Recipe& recipe);

  // Null for a registrar that is exempt.
  [[nodiscard]] const policy::Window* window_for(const config::Registrar& registrar) const;
  // The accounts that the command counts against: one, or with `per: name` one for each name that matches.
  void accounts_for(chain::Exchange& exchange, std::vector<std::shared_ptr<policy::Account>>& accounts) const;
  // The one account of a limit that is not by name. The session keeps it, so that finding it takes no lock.
  [[nodiscard]] const std::shared_ptr<policy::Account>& account_of(chain::Client& client) const;
  [[nodiscard]] std::int64_t cost_of(chain::Exchange& exchange, bool by_code) const;
  [[nodiscard]] std::optional<core::WallTime> block_end(core::WallTime now) const;
  [[nodiscard]] bool counts_results() const;
  [[nodiscard]] std::string key_of(const chain::Client& client) const;

  std::string name;
  policy::Ledger& ledger;
  policy::Book& book;
  chain::Match match;
  Per per;
  Over over;
  policy::Window window;
  std::map<std::string, std::optional<policy::Window>, std::less<>> overrides;  // by registrar or tier
  std::int64_t cost;
  bool cost_per_name;
  std::vector<std::pair<chain::Match, std::int64_t>> weights;
  epp::Code code;
  std::optional<core::Duration> delay;
  core::Duration max_delay;
  std::optional<core::Duration> block_time;
  bool block_until_midnight = false;
  chain::Match blocked;
  std::size_t max_keys;
};

}  // namespace eppgate::filters
