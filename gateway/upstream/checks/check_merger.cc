#include "gateway/upstream/checks/check_merger.h"

#include <algorithm>
#include <deque>

#include "gateway/epp/dns_name.h"
#include "gateway/upstream/checks/check_extensions.h"
#include "gateway/xml/writer.h"

namespace eppgate::upstream {
namespace {

epp::Refusal unusable_reply(const std::string& why) {
  return {epp::Code::failed, "a registry's reply to part of this check " + why};
}

bool has_attributes_of(const xml::Node& node, const xml::Node& other) {
  return std::ranges::all_of(other.attributes, [&](const auto& each) {
    return !each.uri.empty() || node.attribute(each.name) == other.attribute(each.name);
  });
}

// Equal in all but layout.
bool says_the_same(const xml::Node& a, const xml::Node& b) {
  return a.uri == b.uri && a.name == b.name && a.token() == b.token() && has_attributes_of(a, b) &&
         has_attributes_of(b, a) && std::ranges::equal(a.children, b.children, says_the_same);
}

const xml::Node* child_in(const xml::Node& parent, std::string_view uri, std::string_view name) {
  const auto found = std::ranges::find_if(
      parent.children, [&](const xml::Node& child) { return child.uri == uri && child.name == name; });
  return found == parent.children.end() ? nullptr : &*found;
}

// Some clients read "false" as true, and one crashes on an unavailable name without a reason.
xml::Node tidied(xml::Node entry, const std::string& spelling) {
  xml::Node& key = name_in(entry);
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

xml::Node unpriced(const std::string& uri, const std::string& spelling) {
  return {.uri = uri,
          .name = "cd",
          .attributes = {{"", "avail", "0"}},
          .children = {{.uri = uri, .name = "objID", .text = spelling},
                       {.uri = uri, .name = "reason", .text = "This registry does not quote fees"}}};
}

}  // namespace

epp::Refusal ask_separately(const std::string& why) {
  return {epp::Code::policy_error, why + "; send separate checks, each for one registry and with fewer names"};
}

std::string CheckMerger::key_of(std::string_view name) const {
  return has_dns_names ? epp::canonical_name(name) : std::string(name);
}

std::optional<epp::Refusal> CheckMerger::merge(const std::vector<std::string_view>& replies, std::string& data,
                                               std::string& extensions) const {
  std::vector<xml::Node> roots;
  for (const std::string_view reply : replies) {
    auto root = xml::parse_tree(reply);
    if (!root) return unusable_reply("is not well-formed");
    roots.push_back(std::move(*root));
  }
  Sections sections;
  for (const xml::Node& root : roots) sections.push_back(child_in(root["response"]["resData"], object_uri, "chkData"));
  if (auto refusal = merge_section(sections, data)) return refusal;
  if (auto refusal = merge_extensions(roots, extensions)) return refusal;
  if (data.empty() && extensions.empty()) return unusable_reply("holds no answer");
  return {};
}

std::optional<epp::Refusal> CheckMerger::merge_extensions(const std::vector<xml::Node>& roots, std::string& out) const {
  std::set<std::pair<std::string, std::string>> done;
  for (const xml::Node& root : roots) {
    for (const xml::Node& extension : root["response"]["extension"].children) {
      if (!done.emplace(extension.uri, extension.name).second) continue;
      Sections sections;
      for (const xml::Node& each : roots)
        sections.push_back(child_in(each["response"]["extension"], extension.uri, extension.name));
      if (extension.name == "chkData" && find_check_extension(extension.uri) != nullptr) {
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

// A section is a head that all parts must agree on, such as a currency, and then cd elements.
std::optional<epp::Refusal> CheckMerger::merge_section(const Sections& sections, std::string& out) const {
  std::optional<xml::Node> merged;
  for (const xml::Node* section : sections) {
    if (section == nullptr) continue;
    xml::Node head{.uri = section->uri, .name = section->name};
    std::ranges::copy_if(section->children, std::back_inserter(head.children),
                         [](const xml::Node& child) { return child.name != "cd"; });
    if (merged && !says_the_same(*merged, head))
      return ask_separately("the registries answered in different currencies or phases");
    if (!merged) merged = std::move(head);
  }
  if (!merged) return {};
  if (auto refusal = add_answers(sections, *merged)) return refusal;
  xml::Writer(out).copy(*merged, epp::usual_prefix);
  return {};
}

// In the order asked. What a registry has added, such as a bundled variant, comes last.
std::optional<epp::Refusal> CheckMerger::add_answers(const Sections& sections, xml::Node& merged) const {
  using Form = CheckExtension::Kind;
  std::map<std::pair<std::size_t, std::string>, std::deque<const xml::Node*>> answers;
  std::vector<std::pair<std::size_t, const xml::Node*>> all;
  for (std::size_t part = 0; part < sections.size(); ++part) {
    if (sections[part] == nullptr) continue;
    for (const xml::Node* answer : sections[part]->all("cd")) {
      if (answer->children.empty()) continue;
      answers[{part, key_of(name_in(*answer).token())}].push_back(answer);
      all.emplace_back(part, answer);
    }
  }
  const CheckExtension* extension = find_check_extension(merged.uri);
  const Form kind = extension != nullptr ? extension->kind : Form::plain;
  const auto own = entries.find(merged.uri);
  std::map<std::string, std::size_t> listed;  // with the part that answers for it
  std::set<const xml::Node*> given;
  for (const Asked& asked : own != entries.end() ? own->second : names) {
    auto& left = answers[{asked.part, listed.emplace(key_of(asked.spelling), asked.part).first->first}];
    if (!left.empty()) {
      merged.children.push_back(tidied(*left.front(), asked.spelling));
      given.insert(left.front());
      if (kind == Form::fees_by_entry) left.pop_front();
    } else if (kind == Form::plain || kind == Form::claims) {
      return unusable_reply("leaves out a name");
    } else if (kind == Form::fees_or_reason && withheld.contains({asked.part, merged.uri})) {
      merged.children.push_back(unpriced(merged.uri, asked.spelling));
    }
  }
  for (const auto& [part, answer] : all) {
    const std::string spelling = name_in(*answer).token();
    const auto [entry, is_new] = listed.emplace(key_of(spelling), part);
    // A name may have several prices, but is available or not.
    if (!given.contains(answer) && (is_new || (kind >= Form::fees && entry->second == part)))
      merged.children.push_back(tidied(*answer, spelling));
  }
  return {};
}

}  // namespace eppgate::upstream
