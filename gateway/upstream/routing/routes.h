#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "gateway/epp/command.h"
#include "gateway/epp/configured_pattern.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

// What routes know of the session.
struct Origin {
  std::string_view registrar;
  std::string_view listener;
  const Pool* home = nullptr;
  // The registrar's `pool`. Message ids without a tag are that pool's at every listener, or one id could mean two
  // messages.
  const Pool* own = nullptr;
};

class Routes {
 public:
  using ReplicaTest = std::function<bool(const Pool& replica, std::string_view key)>;

  // Throws config::Error.
  Routes(const std::vector<config::Route>& routes, const Topology& topology);

  [[nodiscard]] bool empty() const { return routes_.empty(); }
  // The registry that `key`, one of the command's keys or empty, belongs to.
  [[nodiscard]] const Pool& registry_for(const Origin& origin, const epp::Command& command, std::string_view key) const;
  // The pool for each of the command's keys, or just one if it has none. A query goes to a replica if a route says
  // so, and if it can take all of its registry's names, with which `is_usable` must agree.
  // The list lasts until this thread's next call.
  [[nodiscard]] const std::vector<const Pool*>& pools_for(const Origin& origin, const epp::Command& command,
                                                          const ReplicaTest& is_usable) const;

 private:
  [[nodiscard]] const Pool* replica_for(const Pool& registry, const Origin& origin, const epp::Command& command,
                                        std::string_view key, const ReplicaTest& is_usable) const;
  struct Route {
    const config::Route* settings;
    std::vector<epp::Object> objects;
    const Pool* pool;
    std::optional<schema::Pattern> name_pattern;

    // `name` is canonical, for an object that has DNS names.
    [[nodiscard]] bool matches(const Origin& origin, const epp::Command& command, std::string_view name) const;
    [[nodiscard]] std::pair<bool, int> specificity() const;
  };

  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
  };

  // The first route that `wanted` accepts, by longest suffix and then by specificity.
  template <class Predicate>
  const Route* find(const Origin& origin, const epp::Command& command, std::string_view key, Predicate wanted) const;

  std::vector<Route> routes_;
  std::unordered_map<std::string, std::vector<const Route*>, Hash, std::equal_to<>> by_suffix_;
  std::vector<const Route*> without_suffix_;
  bool has_replicas_ = false;
};

}  // namespace eppgate::upstream
