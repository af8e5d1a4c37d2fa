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

  // What a session keeps, so that finding it takes no lock.
  struct SessionQuota {
    std::optional<policy::Allowance> allowance;  // none for a registrar that is exempt
    std::shared_ptr<policy::Quota> quota;        // none with `per: name`
  };

  // The part of a command that goes to one quota.
  struct Item {
    std::shared_ptr<policy::Quota> quota;
    std::optional<std::string_view> name;  // with `per: name`
  };

  explicit Limit(const Recipe& recipe);

  const SessionQuota& quota_of(chain::Client& client) const;
  // One, or with `per: name` one for each name that matches. The registrar must not be exempt.
  void itemise(chain::Exchange& exchange, std::vector<Item>& items) const;
  // Of the whole command, or of one `object` in it. Without a `result`, the most that it could be.
  [[nodiscard]] std::int64_t cost_of(chain::Exchange& exchange, std::optional<std::string_view> object = {},
                                     std::optional<epp::Code> result = {}) const;
  [[nodiscard]] bool counts_results() const;
  [[nodiscard]] std::string key_of(const chain::Client& client) const;

  std::string name;
  policy::QuotaStore& ledger;
  policy::QuotaTable& table;
  chain::Match match;
  Per per;
  Over over;
  epp::Code code;
  bool cost_per_name;
  bool block_until_midnight = false;
  bool is_shadow;
  policy::Window window;
  std::map<std::string, std::optional<policy::Window>, std::less<>> overrides;  // by registrar or tier
  std::int64_t cost;
  std::vector<std::pair<chain::Match, std::int64_t>> weights;
  std::optional<core::Duration> delay;
  core::Duration max_delay;
  std::optional<core::Duration> block_time;
  chain::Match blocked;
  std::size_t max_keys;

 private:
  using Weight = std::pair<chain::Match, std::int64_t>;

  // Null for a registrar that is exempt.
  [[nodiscard]] const policy::Window* window_for(const config::Registrar& registrar) const;
  [[nodiscard]] std::int64_t price_of(const chain::Exchange& exchange, const std::vector<const Weight*>& candidates,
                                      std::optional<std::string_view> object, std::optional<epp::Code> result) const;

  std::uint64_t revision_;
  std::map<std::string, std::vector<policy::Window>> windows_by_group_;
};

}  // namespace eppgate::filters
