#include "gateway/mirror/comparison.h"

#include <set>

#include "gateway/chain/typed_tree.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/xml/text.h"

namespace eppgate::mirror {
namespace {

constexpr std::size_t kMaxDifferences = 32;
constexpr std::size_t kLongestExample = 200;
constexpr std::string_view kAbsent = "(absent)";
constexpr std::string_view kInstanceUri = "http://www.w3.org/2001/XMLSchema-instance";

// What counts in an element.
struct Content {
  std::string step;
  std::string value;
  std::map<std::string, std::string> attributes;  // by their steps
  std::vector<Content> children;
  std::size_t hash = 0;               // of all that, whatever the order of the children
  const xml::Node* masked = nullptr;  // null inside an element that is masked whole

  // What makes it the counterpart of an element that differs, such as the name in an entry of a check.
  [[nodiscard]] std::string identity() const {
    const auto type = attributes.find("@type");
    if (type != attributes.end()) return type->second;
    return step.ends_with("cd") && !children.empty() ? children.front().value : "";
  }
};

std::size_t combined(std::size_t hash, std::string_view text) {
  return std::hash<std::string>()(std::to_string(hash).append(" ").append(text));
}

bool is_left_out(const xml::Node& node, const xml::Node& parent) {
  if (parent.name == "response" && node.uri == parent.uri) return node.name == "msgQ" || node.name == "result";
  if (parent.name == "trID") return node.name == "svTRID";
  return (parent.name == "cd" || parent.name == "command") && node.name == "reason";
}

// Beside its code, it has only words for people.
bool is_standard_status(const xml::Node& node) {
  if (node.name == "rgpStatus") return node.uri == epp::kGracePeriodUri;
  const epp::Object object = node.name == "status" ? epp::object_of(node.uri) : epp::Object::other;
  return object == epp::Object::domain || object == epp::Object::host || object == epp::Object::contact;
}

// One reply, without what is never compared or is ignored.
class Reading {
 public:
  Reading(const Rule& rule, const xml::Node& root) : rule_(rule), types_(*rule.grammar, root) {
    for (const xml::Path& path : rule.ignored) {
      for (const xml::Node* node : path.select(root)) ignored_.emplace(node, path.attribute());
    }
  }

  [[nodiscard]] Content content_of(const xml::Node& node, const xml::Node* masked) const {
    Content content{.step = rule_.step_for(node), .masked = masked};
    const bool is_status = is_standard_status(node);
    if (!is_status) content.value = node.children.empty() ? types_.value_of(node) : text_between_children(node);
    for (const xml::Node::Attribute& attribute : node.attributes) {
      if (attribute.uri == kInstanceUri || (is_status && attribute.name == "lang")) continue;
      if (!attribute.uri.empty()) {
        content.attributes["@{" + attribute.uri + '}' + attribute.name] = attribute.value;
      } else if (!ignored_.contains({&node, attribute.name}) && !types_.has_default_value(node, attribute.name)) {
        content.attributes['@' + attribute.name] = types_.value_of(node, attribute.name);
      }
    }
    add_children(content, node);
    content.hash = combined(combined(content.hash, content.step), content.value);
    for (const auto& [step, value] : content.attributes) content.hash = combined(combined(content.hash, step), value);
    return content;
  }

 private:
  static std::string text_between_children(const xml::Node& node) {
    std::string text;
    for (const xml::Node& child : node.children) text += child.text_before + ' ';
    return xml::normalised(text + node.text, xml::Spacing::collapse);
  }

  void add_children(Content& content, const xml::Node& node) const {
    const bool is_shown = content.masked != nullptr && !content.masked->children.empty();
    std::size_t streets = 0;
    for (std::size_t i = 0; i < node.children.size(); ++i) {
      const xml::Node& child = node.children[i];
      if (is_left_out(child, node) || ignored_.contains({&child, ""})) continue;
      Content own = content_of(child, is_shown ? &content.masked->children[i] : nullptr);
      // The lines of an address are the one list whose order means something.
      if (child.name == "street") own.hash = combined(own.hash, own.value.insert(0, std::to_string(++streets) + ' '));
      // An extension with only what is ignored is as good as none.
      const bool is_emptied = own.children.empty() && node.name == "response";
      if (is_emptied) continue;
      content.hash += own.hash;
      content.children.push_back(std::move(own));
    }
  }

  const Rule& rule_;
  chain::TypedTree types_;
  std::set<std::pair<const xml::Node*, std::string>> ignored_;  // with an attribute's name, or none
};

std::string shortened(std::string text) {
  if (text.size() > kLongestExample) text.replace(kLongestExample, std::string::npos, "...");
  return text;
}

std::string example_of(const Content* content) {
  if (content == nullptr) return std::string(kAbsent);
  if (content->masked == nullptr) return std::string(epp::kMask);
  std::string text = content->masked->token();
  for (const xml::Node::Attribute& attribute : content->masked->attributes)
    text += (text.empty() ? "" : " ") + attribute.name + "=\"" + attribute.value + '"';
  if (text.empty() && !content->children.empty()) return example_of(&content->children.front());
  return text.empty() ? "(empty)" : shortened(text);
}

std::string example_of(const Content& content, const std::string& attribute) {
  if (!content.attributes.contains(attribute)) return std::string(kAbsent);
  const auto* shown = content.masked != nullptr ? xml::find_attribute(*content.masked, attribute.substr(1)) : nullptr;
  if (shown == nullptr) return std::string(epp::kMask);
  const std::string text = content.masked->token();
  return shortened(text.empty() ? shown->value : shown->value + " (" + text + ')');
}

class Differences {
 public:
  void compare(const Content& primary, const Content& mirror, const std::string& path) {
    if (primary.value != mirror.value) add(path, example_of(&primary), example_of(&mirror));
    for (const Content* side : {&primary, &mirror}) {
      const auto& others = (side == &primary ? mirror : primary).attributes;
      for (const auto& [step, value] : side->attributes) {
        if (!others.contains(step) || others.at(step) != value)
          add(path + '/' + step, example_of(primary, step), example_of(mirror, step));
      }
    }
    compare_children(primary, mirror, path.empty() ? "" : path + '/');
  }

  std::vector<Difference> found;

 private:
  using Children = std::vector<const Content*>;

  // Takes the pairs that have the same key out of both lists.
  template <class KeyOf, class OnPair>
  static void pair_off(Children& primary, Children& mirror, KeyOf key_of, OnPair on_pair) {
    std::multimap<std::invoke_result_t<KeyOf, const Content&>, std::size_t> places;
    for (std::size_t i = 0; i < mirror.size(); ++i) places.emplace(key_of(*mirror[i]), i);
    for (const Content*& own : primary) {
      const auto key = key_of(*own);
      const auto other = places.lower_bound(key);
      if (other == places.end() || other->first != key) continue;
      on_pair(*std::exchange(own, nullptr), *std::exchange(mirror[other->second], nullptr));
      places.erase(other);
    }
    std::erase(primary, nullptr);
    std::erase(mirror, nullptr);
  }

  void compare_children(const Content& primary, const Content& mirror, const std::string& prefix) {
    Children ours;
    Children theirs;
    for (const Content& child : primary.children) ours.push_back(&child);
    for (const Content& child : mirror.children) theirs.push_back(&child);
    const auto compare_pair = [&](const Content& a, const Content& b) {
      compare(a, b, a.step == "response" && prefix.empty() ? "" : prefix + a.step);
    };
    pair_off(ours, theirs, std::mem_fn(&Content::hash), [](const Content&, const Content&) {});
    pair_off(ours, theirs, [](const Content& each) { return each.step + ' ' + each.identity(); }, compare_pair);
    for (const Content* each : ours) add(prefix + each->step, example_of(each), example_of(nullptr));
    for (const Content* each : theirs) add(prefix + each->step, example_of(nullptr), example_of(each));
  }

  void add(const std::string& path, std::string primary, std::string mirror) {
    if (found.size() < kMaxDifferences && std::ranges::count(found, path, &Difference::path) == 0)
      found.push_back({path, std::move(primary), std::move(mirror)});
  }
};

}  // namespace

std::optional<std::vector<Difference>> compare_replies(const Rule& rule, std::string_view primary,
                                                       std::string_view mirror) {
  const int our_code = epp::number_of(epp::read_reply_head(primary).code);
  const int their_code = epp::number_of(epp::read_reply_head(mirror).code);
  if (our_code != their_code) return {{{"result/@code", std::to_string(our_code), std::to_string(their_code)}}};
  if (primary == mirror) return std::vector<Difference>();
  const std::optional<xml::Node> ours = xml::parse_tree(primary);
  const std::optional<xml::Node> theirs = xml::parse_tree(mirror);
  if (!ours) return {};
  if (!theirs) return {{{"/epp", "(well-formed)", "(not well-formed)"}}};
  const Reading our_reading(rule, *ours);
  const Reading their_reading(rule, *theirs);
  if (our_reading.content_of(*ours, nullptr).hash == their_reading.content_of(*theirs, nullptr).hash)
    return std::vector<Difference>();
  std::array masked{*ours, *theirs};
  for (xml::Node& root : masked) epp::mask(root, rule.masking);
  Differences differences;
  differences.compare(our_reading.content_of(*ours, &masked[0]), their_reading.content_of(*theirs, &masked[1]), "");
  return std::move(differences.found);
}

}  // namespace eppgate::mirror
