#include "gateway/upstream/checks/split_check.h"

#include <algorithm>
#include <map>

#include "gateway/upstream/checks/check_extensions.h"
#include "gateway/xml/splice.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMaxParts = 256;
constexpr std::size_t kMaxBytesOfParts = 4 * config::kMiB;

bool allows_split(const epp::Extension& extension) {
  const CheckExtension* known = find_check_extension(extension.uri);
  return known != nullptr && (known->kind == CheckExtension::Kind::plain || extension.name == "check");
}

const char* end_of(std::string_view part) { return part.data() + part.size(); }

bool offers(const Pool& pool, std::string_view uri) {
  const auto services = pool.state->services();
  return !services || services->offers(uri);
}

}  // namespace

bool SplitCheck::is_needed(const std::vector<const Pool*>& pools) {
  return pools.size() > pools[0]->primary->settings.max_check_names ||
         std::ranges::count(pools, pools[0]) != std::ssize(pools);
}

std::optional<epp::Refusal> SplitCheck::split(const epp::Command& check, const std::vector<const Pool*>& pools,
                                              const Router& registry_for) {
  for (const epp::Extension& extension : check.extensions) {
    if (!allows_split(extension))
      return ask_separately("this check must be split, which the extension " + std::string(extension.uri) +
                            " does not allow");
  }
  if (check.kind != epp::Class::query) return ask_separately("this check must be split, but is a registry's own kind");
  if (!check.only_keys) return ask_separately("this check must be split, but holds more than names");
  merger_.object_uri = check.object_uri;
  merger_.has_dns_names = epp::has_dns_names(check.object);

  std::map<const Pool*, std::size_t> filling;
  std::map<std::string, std::size_t> part_of_key;
  std::vector<std::string> keys;  // the markup of each part's
  for (std::size_t i = 0; i < check.keys.size(); ++i) {
    const epp::Field& field = check.keys[i];
    const std::string key = merger_.key_of(field.value);
    if (!part_of_key.contains(key)) {
      auto [open, fresh] = filling.try_emplace(pools[i], parts_.size());
      if (fresh || parts_[open->second].names == pools[i]->primary->settings.max_check_names) {
        open->second = parts_.size();
        parts_.push_back({.pool = pools[i]});
        keys.emplace_back();
      }
      ++parts_[open->second].names;
      keys[open->second] += field.element;
      part_of_key[key] = open->second;
    }
    merger_.names.push_back({std::string(field.value), part_of_key[key]});
  }
  const auto span_of_keys =
      static_cast<std::size_t>(end_of(check.keys.back().element) - check.keys.front().element.data());
  if (parts_.size() > kMaxParts || parts_.size() * (check.bytes.size() - span_of_keys) > kMaxBytesOfParts) {
    return ask_separately("this check would have to be split into too many parts");
  }
  std::vector<Entry> entries;
  if (auto refusal = assign_entries(check, part_of_key, registry_for, entries)) return refusal;
  for (std::size_t i = 0; i < parts_.size(); ++i) write_frame(check, i, keys[i], entries);
  return {};
}

// An entry goes with its name, or if the check itself lacks that, with any part for the same registry.
std::optional<epp::Refusal> SplitCheck::assign_entries(const epp::Command& check,
                                                       const std::map<std::string, std::size_t>& part_of_key,
                                                       const Router& registry_for, std::vector<Entry>& entries) {
  const auto lists_names = [](const auto& extension) {
    const CheckExtension* known = find_check_extension(extension.uri);
    return known != nullptr && known->kind == CheckExtension::Kind::fees_by_entry;
  };
  if (std::ranges::none_of(check.extensions, lists_names)) return {};
  const xml::Node root = xml::parse_tree(check.bytes).value_or(xml::Node{});
  for (const xml::Node& extension : root["command"]["extension"].children) {
    if (!lists_names(extension)) continue;
    for (const xml::Node& entry : extension.children) {
      const std::string name = entry["name"].token();
      const auto asked = part_of_key.find(merger_.key_of(name));
      const auto is_for_it = [registry = &registry_for(name)](const Part& part) {
        return part.pool == registry || part.pool->primary == registry;
      };
      const auto part = asked != part_of_key.end()
                            ? asked->second
                            : static_cast<std::size_t>(std::ranges::find_if(parts_, is_for_it) - parts_.begin());
      if (part == parts_.size())
        return ask_separately("this check asks for fees at a registry where it checks no name");
      entries.push_back({extension.source, entry.source, part});
      merger_.entries[extension.uri].push_back({name, part});
    }
  }
  return {};
}

void SplitCheck::write_frame(const epp::Command& check, std::size_t index, const std::string& keys,
                             const std::vector<Entry>& entries) {
  Part& part = parts_[index];
  std::vector<xml::Splice> splices{{{check.keys.front().element.data(), end_of(check.keys.back().element)}, keys}};
  std::size_t dropped = 0;
  for (const epp::Extension& extension : check.extensions) {
    bool has_entries = false;
    bool has_own_entry = false;
    for (const Entry& entry : entries) {
      if (entry.extension.data() != extension.element.data()) continue;
      has_entries = true;
      has_own_entry = has_own_entry || entry.part == index;
      if (entry.part != index) splices.push_back({entry.element, {}});
    }
    // Without launch:check a claims check would turn into one of availability, so that one always stays.
    const auto wanted_elsewhere = [&](const Part& other) { return offers(*other.pool, extension.uri); };
    const bool is_understood = extension.uri == epp::kLaunchUri || offers(*part.pool, extension.uri) ||
                               std::ranges::none_of(parts_, wanted_elsewhere);
    if (is_understood && has_entries == has_own_entry) continue;
    splices.push_back({extension.element, {}});
    merger_.withheld.emplace(index, extension.uri);
    ++dropped;
  }
  if (dropped > 0 && dropped == check.extensions.size()) splices.push_back({check.extension_list, {}});
  xml::append_spliced(part.frame, check.bytes, std::move(splices));
}

}  // namespace eppgate::upstream
