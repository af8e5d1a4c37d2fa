#include "gateway/upstream/routing/routes.h"

#include <algorithm>

#include "gateway/epp/dns_name.h"
#include "gateway/xml/characters.h"

namespace eppgate::upstream {
namespace {

template <class Item, class Value>
bool allows(const std::vector<Item>& list, const Value& value) {
  return list.empty() || std::ranges::find(list, value) != list.end();
}

void warn_of_impossible_names(const config::Route& route, const std::vector<epp::Object>& objects) {
  const auto with_dns_names = std::ranges::count_if(objects, epp::has_dns_names);
  if (!route.suffixes.empty() && !objects.empty() && with_dns_names == 0)
    route.position.warn("only domains and hosts have suffixes, so this route never matches");
  if (route.name_pattern && (!route.suffixes.empty() || (!objects.empty() && with_dns_names == std::ssize(objects))))
    epp::warn_of_unusual_name_spelling(*route.name_pattern);
}

// `pools` has the pool of each of the command's keys.
bool can_stand_in(const Pool& replica, const std::vector<const Pool*>& pools, const epp::Command& command) {
  const Pool& primary = *replica.primary;
  const auto names = std::ranges::count(pools, &primary, &Pool::primary);
  if (std::ranges::count(pools, &replica) != names) return false;
  if (std::min(static_cast<std::size_t>(names), primary.settings.max_check_names) > replica.settings.max_check_names)
    return false;
  if (command.extensions.empty()) return true;
  const auto at_replica = replica.state->services();
  const auto at_primary = primary.state->services();
  return !at_replica || !at_primary || std::ranges::all_of(command.extensions, [&](const epp::Extension& each) {
    return at_replica->offers(each.uri) || !at_primary->offers(each.uri);
  });
}

}  // namespace

bool Routes::Route::matches(const Origin& origin, const epp::Command& command, std::string_view name) const {
  const auto is_product = [&](const std::string& product) {
    return xml::equal_ignoring_case(product, command.sub_product);
  };
  return allows(settings->registrars, origin.registrar) && allows(settings->listeners, origin.listener) &&
         allows(objects, command.object) &&
         (settings->sub_products.empty() || std::ranges::any_of(settings->sub_products, is_product)) &&
         (!name_pattern || (!name.empty() && name_pattern->matches(name)));
}

std::pair<bool, int> Routes::Route::specificity() const {
  const int conditions = static_cast<int>(!settings->registrars.empty()) +
                         static_cast<int>(!settings->listeners.empty()) + static_cast<int>(!settings->objects.empty());
  return {name_pattern.has_value(), conditions};
}

Routes::Routes(const std::vector<config::Route>& routes, const Topology& topology) {
  for (const config::Route& settings : routes) {
    Route& route = routes_.emplace_back(Route{&settings, {}, topology.find(settings.pool)});
    for (const config::Node& object : settings.objects)
      route.objects.push_back(static_cast<epp::Object>(object.choice(epp::kObjectNames)));
    if (settings.name_pattern) route.name_pattern = epp::read_pattern(*settings.name_pattern);
    warn_of_impossible_names(settings, route.objects);
    // A pattern for ids could fit a domain by chance, and send it to the wrong registry.
    if (route.name_pattern && route.objects.empty() && settings.suffixes.empty())
      route.objects = {epp::Object::contact, epp::Object::host, epp::Object::org};
    has_replicas_ = has_replicas_ || settings.queries;
  }
  std::ranges::stable_sort(routes_, std::greater(), &Route::specificity);
  for (const Route& route : routes_) {
    if (route.settings->suffixes.empty()) without_suffix_.push_back(&route);
    for (std::string_view written : route.settings->suffixes) {
      if (written.starts_with('.')) written.remove_prefix(1);
      const std::string suffix = epp::canonical_name(written);
      if (!epp::is_host_name(suffix))
        route.settings->position.fail("'" + std::string(written) + "' is not a valid name suffix");
      by_suffix_[suffix].push_back(&route);
    }
  }
}

template <class Predicate>
const Routes::Route* Routes::find(const Origin& origin, const epp::Command& command, std::string_view key,
                                  Predicate wanted) const {
  thread_local std::string buffer;
  const bool is_in_dns = epp::has_dns_names(command.object);
  if (is_in_dns) key = epp::canonical_name(key, buffer);
  const auto first_of = [&](const std::vector<const Route*>& candidates) -> const Route* {
    const auto found = std::ranges::find_if(
        candidates, [&](const Route* route) { return wanted(*route) && route->matches(origin, command, key); });
    return found == candidates.end() ? nullptr : *found;
  };
  if (is_in_dns && !by_suffix_.empty()) {
    constexpr std::size_t kLongestSuffix = 253;
    for (std::string_view name = key; !name.empty(); name = epp::parent_of(name)) {
      const auto entry = name.size() <= kLongestSuffix ? by_suffix_.find(name) : by_suffix_.end();
      if (entry == by_suffix_.end()) continue;
      if (const Route* route = first_of(entry->second)) return route;
    }
  }
  return first_of(without_suffix_);
}

const Pool& Routes::registry_for(const Origin& origin, const epp::Command& command, std::string_view key) const {
  if (empty() || !epp::takes_object(command.verb)) return *origin.home;
  // A subProduct names its registry outright, so it beats any suffix.
  for (const bool by_product : {true, false}) {
    if (by_product && command.sub_product.empty()) continue;
    const Route* route = find(origin, command, key, [by_product](const Route& candidate) {
      return !candidate.settings->queries && candidate.settings->sub_products.empty() != by_product;
    });
    if (route != nullptr) return *route->pool;
  }
  return *origin.home;
}

const std::vector<const Pool*>& Routes::pools_for(const Origin& origin, const epp::Command& command,
                                                  const ReplicaTest& is_usable) const {
  thread_local std::vector<const Pool*> pools;
  pools.clear();
  for (std::size_t i = 0; i == 0 || i < command.keys.size(); ++i) {
    const std::string_view key = command.keys.empty() ? "" : command.keys[i].value;
    const Pool& registry = registry_for(origin, command, key);
    const Pool* replica = replica_for(registry, origin, command, key, is_usable);
    pools.push_back(replica != nullptr ? replica : &registry);
  }
  // A replica takes all of its registry's names or none, since a check that is split for it might be refused.
  for (std::size_t i = 0; has_replicas_ && i < pools.size(); ++i) {
    const Pool* replica = pools[i];
    const bool is_first_use = i == 0 || pools[i - 1] != replica;
    if (!replica->is_replica() || !is_first_use || can_stand_in(*replica, pools, command)) continue;
    std::ranges::replace_if(
        pools, [&](const Pool* each) { return each->primary == replica->primary; }, replica->primary);
  }
  return pools;
}

const Pool* Routes::replica_for(const Pool& registry, const Origin& origin, const epp::Command& command,
                                std::string_view key, const ReplicaTest& is_usable) const {
  if (!has_replicas_ || command.kind != epp::Class::query || !epp::takes_object(command.verb)) return nullptr;
  const Route* route = find(origin, command, key, [&](const Route& candidate) {
    return candidate.settings->queries && candidate.pool->primary == &registry && is_usable(*candidate.pool, key);
  });
  return route != nullptr ? route->pool : nullptr;
}

}  // namespace eppgate::upstream
