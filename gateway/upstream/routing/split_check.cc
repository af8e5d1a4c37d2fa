#include "gateway/upstream/routing/split_check.h"

#include <algorithm>
#include <map>
#include <set>

#include "gateway/epp/dns_name.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/writer.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kMaxParts = 256;
constexpr std::size_t kMaxBytesOfParts = 4 * config::kMiB;

// These say the same of every name, so each part can carry a copy.
bool applies_to_each_name(const epp::Extension& extension) {
  if (extension.uri == epp::kFeeUri || extension.uri == epp::kLaunchUri) return extension.name == "check";
  return extension.uri == epp::kAllocationTokenUri || extension.uri == epp::kNamestoreUri;
}

epp::Refusal ask_separately(const std::string& why) {
  return {epp::Code::policy_error, why + "; send separate checks, each for one registry and with fewer names"};
}

epp::Refusal unusable_reply(const std::string& why) {
  return {epp::Code::failed, "a registry's reply to part of this check " + why};
}

const char* end_of(std::string_view part) { return part.data() + part.size(); }

bool offers(const Pool& pool, std::string_view uri) {
  const auto menu = pool.state->menu();
  return !menu || menu->offers(uri);
}

// Equal in all but layout.
bool says_the_same(const xml::Node& a, const xml::Node& b) {
  return a.uri == b.uri && a.name == b.name && a.token() == b.token() &&
         std::ranges::equal(a.children, b.children, says_the_same) &&
         std::ranges::all_of(a.attributes, [&](const auto& each) {
           return !each.uri.empty() || b.attribute(each.name) == a.attribute(each.name);
         });
}

const xml::Node* child_in(const xml::Node& parent, std::string_view uri, std::string_view name) {
  const auto found = std::ranges::find_if(
      parent.children, [&](const xml::Node& child) { return child.uri == uri && child.name == name; });
  return found == parent.children.end() ? nullptr : &*found;
}

// Some clients read "false" as true, and one crashes on an unavailable name without a reason.
xml::Node tidied(xml::Node entry, const std::string& spelling) {
  xml::Node& key = entry.children.front();
  key.text = spelling;
  for (xml::Node* node : {&entry, &key}) {
    for (auto& attribute : node->attributes) {
      const std::string value = node->attribute(attribute.name);
      if ((attribute.name == "avail" || attribute.name == "exists") && (value == "true" || value == "false"))
        attribute.value = value == "true" ? "1" : "0";
    }
  }
  if (key.attribute("avail") == "0" && entry.children.size() == 1)
    entry.children.push_back({.uri = entry.uri, .name = "reason", .text = "Not available"});
  return entry;
}

xml::Node unpriced(const std::string& spelling) {
  const std::string uri(epp::kFeeUri);
  return {.uri = uri,
          .name = "cd",
          .attributes = {{"", "avail", "0"}},
          .children = {{.uri = uri, .name = "objID", .text = spelling},
                       {.uri = uri, .name = "reason", .text = "This registry does not quote fees"}}};
}

}  // namespace

bool SplitCheck::is_needed(const std::vector<const Pool*>& pools) {
  return pools.size() > pools[0]->settings.max_check_names || std::ranges::count(pools, pools[0]) != std::ssize(pools);
}

std::string SplitCheck::key_of(std::string_view name) const {
  return dns_names_ ? epp::canonical_name(name) : std::string(name);
}

std::optional<epp::Refusal> SplitCheck::split(const epp::Command& check, const std::vector<const Pool*>& pools) {
  for (const epp::Extension& extension : check.extensions) {
    if (!applies_to_each_name(extension))
      return ask_separately("this check must be split, which the extension " + std::string(extension.uri) +
                            " does not allow");
  }
  if (check.kind != epp::Class::query) return ask_separately("this check must be split, but is a registry's own kind");
  if (!check.only_keys) return ask_separately("this check must be split, but holds more than names");
  object_uri_ = check.object_uri;
  dns_names_ = epp::has_dns_names(check.object);

  std::map<const Pool*, std::size_t> filling;
  std::map<std::string, std::size_t> part_of_key;
  std::vector<std::string> keys;  // the markup of each part's
  for (std::size_t i = 0; i < check.keys.size(); ++i) {
    const epp::Field& field = check.keys[i];
    const std::string key = key_of(field.value);
    if (!part_of_key.contains(key)) {
      auto [open, fresh] = filling.try_emplace(pools[i], parts_.size());
      if (fresh || parts_[open->second].names == pools[i]->settings.max_check_names) {
        open->second = parts_.size();
        parts_.push_back({.pool = pools[i]});
        keys.emplace_back();
      }
      ++parts_[open->second].names;
      keys[open->second] += field.element;
      part_of_key[key] = open->second;
    }
    asked_.push_back({std::string(field.value), key, part_of_key[key]});
  }
  const auto span_of_keys =
      static_cast<std::size_t>(end_of(check.keys.back().element) - check.keys.front().element.data());
  if (parts_.size() > kMaxParts || parts_.size() * (check.bytes.size() - span_of_keys) > kMaxBytesOfParts) {
    return ask_separately("this check would have to be split into too many parts");
  }
  write_frames(check, keys);
  return {};
}

void SplitCheck::write_frames(const epp::Command& check, const std::vector<std::string>& keys) {
  for (std::size_t i = 0; i < parts_.size(); ++i) {
    Part& part = parts_[i];
    std::vector<xml::Splice> splices{{{check.keys.front().element.data(), end_of(check.keys.back().element)}, keys[i]}};
    for (const epp::Extension& extension : check.extensions) {
      // Without launch:check a claims check would turn into one of availability, so that one always stays.
      const auto wanted_elsewhere = [&](const Part& other) { return offers(*other.pool, extension.uri); };
      if (extension.uri == epp::kLaunchUri || offers(*part.pool, extension.uri) ||
          std::ranges::none_of(parts_, wanted_elsewhere))
        continue;
      splices.push_back({extension.element, {}});
      part.without_fees = part.without_fees || extension.uri == epp::kFeeUri;
    }
    if (splices.size() > 1 && splices.size() == 1 + check.extensions.size())
      splices = {splices[0], {check.extension_list, {}}};
    xml::append_spliced(part.frame, check.bytes, std::move(splices));
  }
}

std::optional<epp::Refusal> SplitCheck::merge(const std::vector<std::string_view>& replies, std::string& data,
                                              std::string& extensions) const {
  std::vector<xml::Node> roots;
  for (const std::string_view reply : replies) {
    auto root = xml::parse_tree(reply);
    if (!root) return unusable_reply("is not well-formed");
    roots.push_back(std::move(*root));
  }
  Sections sections;
  for (const xml::Node& root : roots) sections.push_back(child_in(root["response"]["resData"], object_uri_, "chkData"));
  if (auto refusal = merge_section(sections, data)) return refusal;
  if (auto refusal = merge_extensions(roots, extensions)) return refusal;
  if (data.empty() && extensions.empty()) return unusable_reply("holds no answer");
  return {};
}

std::optional<epp::Refusal> SplitCheck::merge_extensions(const std::vector<xml::Node>& roots, std::string& out) const {
  std::set<std::pair<std::string, std::string>> done;
  for (const xml::Node& root : roots) {
    for (const xml::Node& extension : root["response"]["extension"].children) {
      if (!done.emplace(extension.uri, extension.name).second) continue;
      Sections sections;
      for (const xml::Node& each : roots)
        sections.push_back(child_in(each["response"]["extension"], extension.uri, extension.name));
      if (extension.name == "chkData" && (extension.uri == epp::kFeeUri || extension.uri == epp::kLaunchUri)) {
        if (auto refusal = merge_section(sections, out)) return refusal;
      } else if (std::ranges::all_of(sections, [&](const xml::Node* other) {
                   return other != nullptr && says_the_same(*other, extension);
                 })) {
        xml::Writer(out).copy(extension, epp::usual_prefix);
      } else if (extension.uri != epp::kNamestoreUri) {  // which only echoes the command
        return ask_separately("the registries' replies hold the extension " + extension.uri +
                              ", which cannot be merged");
      }
    }
  }
  return {};
}

// A section is a head that all parts must agree on, such as a currency, and then one cd for each name.
std::optional<epp::Refusal> SplitCheck::merge_section(const Sections& sections, std::string& out) const {
  std::optional<xml::Node> merged;
  std::map<std::pair<std::size_t, std::string>, const xml::Node*> entries;
  for (std::size_t part = 0; part < sections.size(); ++part) {
    if (sections[part] == nullptr) continue;
    xml::Node head{.uri = sections[part]->uri, .name = sections[part]->name};
    for (const xml::Node& child : sections[part]->children) {
      if (child.name != "cd") {
        head.children.push_back(child);
      } else if (!child.children.empty()) {
        entries.emplace(std::pair(part, key_of(child.children.front().token())), &child);
      }
    }
    if (merged && !says_the_same(*merged, head))
      return ask_separately("the registries answered in different currencies or phases");
    if (!merged) merged = std::move(head);
  }
  if (!merged) return {};
  for (const Asked& asked : asked_) {
    const auto entry = entries.find({asked.part, asked.key});
    if (entry != entries.end()) {
      merged->children.push_back(tidied(*entry->second, asked.spelling));
    } else if (merged->uri != epp::kFeeUri) {
      return unusable_reply("leaves out a name");
    } else if (parts_[asked.part].without_fees) {
      merged->children.push_back(unpriced(asked.spelling));
    }
  }
  xml::Writer(out).copy(*merged, epp::usual_prefix);
  return {};
}

}  // namespace eppgate::upstream
