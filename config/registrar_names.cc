#include "config/registrar_names.h"

#include <algorithm>
#include <utility>

#include <strings.h>

namespace eppgate::config {
namespace {

template <class Text>
bool has(const std::vector<Text>& names, std::string_view name) {
  return std::ranges::find(names, name) != names.end();
}

void add_new(std::vector<std::string_view>& names, std::string_view name) {
  if (!name.empty() && !has(names, name)) names.push_back(name);
}

void warn_of_unknown(const Node& items, const std::string& kind, const std::vector<std::string_view>& known) {
  for (const Node& item : items.list()) {
    if (item.text().empty() || has(known, item.text())) continue;
    item.warn("no registrar has the " + kind + " '" + item.text() + "', so this never matches" +
              suggestion(item.text(), known));
  }
}

}  // namespace

RegistrarNames::RegistrarNames(std::vector<std::shared_ptr<const Registrar>> registrars)
    : registrars_(std::move(registrars)) {
  for (const auto& registrar : registrars_) {
    if (registrar->id == kAnyRegistrar) {
      has_wildcard_ = true;
    } else {
      ids_.push_back(registrar->id);
    }
    add_new(groups_, registrar->group);
    add_new(tiers_, registrar->tier);
  }
}

// "*" takes no clID that differs from a listed one only in case.
bool RegistrarNames::may_log_in(const std::string& id) const {
  const auto is_alike = [&](std::string_view listed) {
    return listed.size() == id.size() && strncasecmp(listed.data(), id.data(), id.size()) == 0;
  };
  return has(ids_, id) || (has_wildcard_ && id != kAnyRegistrar && std::ranges::none_of(ids_, is_alike));
}

void RegistrarNames::check_ids(const Node& ids) const {
  for (const Node& id : ids.list()) {
    if (may_log_in(id.text())) continue;
    id.warn("there is no registrar '" + id.text() + "', so this never matches" +
            (id.text() == kAnyRegistrar ? "; leave the key out to match all" : suggestion(id.text(), ids_)));
  }
}

void RegistrarNames::check_match(const Node& match) const {
  check_ids(match["registrars"]);
  warn_of_unknown(match["groups"], "group", groups_);
  warn_of_unknown(match["tiers"], "tier", tiers_);

  const std::vector<std::string> ids = match["registrars"].texts();
  const std::vector<std::string> groups = match["groups"].texts();
  const std::vector<std::string> tiers = match["tiers"].texts();
  const std::array lists{&ids, &groups, &tiers};
  if (std::ranges::count(lists, false, &std::vector<std::string>::empty) < 2) return;
  const bool names_unlisted = std::ranges::any_of(ids, [this](const std::string& id) { return !has(ids_, id); });
  const auto meets_all = [&](const auto& registrar) {
    return (ids.empty() || (registrar->id == kAnyRegistrar ? names_unlisted : has(ids, registrar->id))) &&
           (groups.empty() || has(groups, registrar->group)) && (tiers.empty() || has(tiers, registrar->tier));
  };
  if (std::ranges::none_of(registrars_, meets_all))
    match.warn("no registrar meets all of these conditions at once, so this never matches");
}

void RegistrarNames::check_override(const Node& entry, bool is_per_group) const {
  const std::string& name = entry.key();
  const auto is_counted_as = [&](const auto& registrar) {
    return name == (is_per_group && !registrar->group.empty() ? registrar->group : registrar->id);
  };
  if (has(tiers_, name) || (name != kAnyRegistrar && std::ranges::any_of(registrars_, is_counted_as))) return;
  const std::string never = "this override never applies: ";
  if (has(groups_, name)) return entry.warn(never + "'" + name + "' is a group, and the limit is not per: group");
  if (has(ids_, name)) return entry.warn(never + "'" + name + "' is counted with its group, so name that");
  std::vector<std::string_view> names = tiers_;
  names.insert(names.end(), groups_.begin(), groups_.end());
  // It may be a clID that "*" takes, unless it looks like a mistyped tier or group.
  if (may_log_in(name) && !near_name(name, names)) return;
  names.insert(names.end(), ids_.begin(), ids_.end());
  entry.warn("this override names no listed registrar, group or tier, but '" + name + "'" + suggestion(name, names));
}

}  // namespace eppgate::config
