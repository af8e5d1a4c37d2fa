#include "gateway/server/lifecycle/holds.h"

#include <algorithm>
#include <sstream>

#include <fmt/core.h>

#include "gateway/server/lifecycle/service_manager.h"

namespace eppgate::server {
namespace {

// A line a pool: its name, the end of its pause in nanoseconds of the monotonic clock, and its drained backends.
// One release writes this and a later one reads it.
constexpr const char* kHoldsVariable = "EPPGATE_HOLDS";

}  // namespace

std::string holds_environment_entry(const upstream::Topology& topology) {
  std::string entry = std::string(kHoldsVariable) + '=';
  for (const auto& pool : topology.pools()) {
    entry += fmt::format("{} {}", pool->name(), pool->state->paused_until.load().time_since_epoch().count());
    for (const auto& group : pool->groups) {
      for (const std::string& target : group->drained_targets()) entry += ' ' + target;
    }
    entry += '\n';
  }
  return entry;
}

std::string inherited_holds() { return take_variable(kHoldsVariable); }

void restore_holds(const std::string& holds, const upstream::Topology& topology) {
  std::istringstream lines(holds);
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    std::string name;
    core::Duration::rep pause_end = 0;
    words >> name >> pause_end;
    const upstream::Pool* pool = topology.find(name);
    if (pool == nullptr) continue;
    pool->state->paused_until = core::Time(core::Duration(pause_end));
    while (words >> name) {
      // No name has been resolved yet, so an address may turn out to be any name's.
      const bool is_listed = std::ranges::count(pool->groups, name, &upstream::BackendGroup::name) != 0;
      for (const auto& group : pool->groups) {
        if (group->name == name || (!is_listed && group->is_named())) group->set_drained(name, true);
      }
    }
  }
}

}  // namespace eppgate::server
