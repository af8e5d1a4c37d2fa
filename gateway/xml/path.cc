#include "gateway/xml/path.h"

#include <algorithm>
#include <utility>

#include "gateway/xml/characters.h"

namespace eppgate::xml {
namespace {

bool is_plain_name(std::string_view name) {
  return !name.empty() && (is_letter(name[0]) || name[0] == '_') && std::ranges::all_of(name, [](char c) {
    return is_letter(c) || is_digit(c) || c == '_' || c == '-' || c == '.';
  });
}

bool is_empty_tag(const Node& node) { return node.inner.data() == node.source.end(); }

}  // namespace

std::optional<Path> Path::parse(std::string_view text, const Prefixes& prefixes, std::string& error) {
  Path path;
  path.anchored_ = text.starts_with('/') && !text.starts_with("//");
  text.remove_prefix(std::min(text.find_first_not_of('/'), text.size()));
  for (bool last = false; !last;) {
    const std::string_view word = text.substr(0, text.find('/'));
    last = word.size() == text.size();
    text.remove_prefix(last ? word.size() : word.size() + 1);
    if (last && !path.steps_.empty() && word.starts_with('@') && is_plain_name(word.substr(1))) {
      path.attribute_ = word.substr(1);
    } else if (word.starts_with('@') && word.find(':') != std::string_view::npos) {
      error = "'" + std::string(word) + "' has a prefix, and a path can name only attributes without one";
      return {};
    } else if (word == "*") {
      path.steps_.emplace_back();
    } else {
      const std::size_t colon = word.find(':');
      const auto uris = prefixes.find(colon == std::string_view::npos ? "" : word.substr(0, colon));
      if (uris == prefixes.end() || !is_plain_name(word.substr(colon + 1))) {
        error = "'" + std::string(word) +
                (uris == prefixes.end() ? "' has an unknown prefix; declare it under namespaces"
                                        : "' is not a step such as domain:name, * or @unit");
        return {};
      }
      path.steps_.push_back({uris->second, std::string(word.substr(colon + 1))});
    }
  }
  return path;
}

std::vector<const Node*> Path::select(const Node& root) const {
  std::vector<const Node*> ancestry{&root};
  std::vector<const Node*> found;
  collect(ancestry, found);
  return found;
}

bool Path::fits(const std::vector<const Node*>& ancestry) const {
  const auto fits_step = [](const Step& step, const Node* node) {
    return step.name.empty() || (step.name == node->name && std::ranges::count(step.uris, node->uri) != 0);
  };
  const bool deep_enough = anchored_ ? ancestry.size() == steps_.size() : ancestry.size() >= steps_.size();
  if (deep_enough && std::equal(steps_.rbegin(), steps_.rend(), ancestry.rbegin(), fits_step)) return true;
  // A path may leave out the idn:create between a verb and its domain:create.
  constexpr std::size_t kWrapper = 3;
  const auto is_create = [&](std::size_t depth) { return ancestry[depth]->name == "create"; };
  if (ancestry.size() <= kWrapper + 1 || !is_create(kWrapper) || !is_create(kWrapper + 1)) return false;
  std::vector<const Node*> unwrapped = ancestry;
  unwrapped.erase(unwrapped.begin() + kWrapper);
  return fits(unwrapped);
}

void Path::collect(std::vector<const Node*>& ancestry, std::vector<const Node*>& found) const {
  const Node& node = *ancestry.back();
  if (fits(ancestry)) {
    found.push_back(&node);
    return;
  }
  if (node.name == "signedMark") return;
  for (const Node& child : node.children) {
    ancestry.push_back(&child);
    collect(ancestry, found);
    ancestry.pop_back();
  }
}

Splice replace_content(const Node& node, const std::string& markup) {
  if (!is_empty_tag(node)) return {node.inner, markup};
  return {node.source.substr(node.source.size() - 2), '>' + markup + "</" + std::string(node.tag) + '>'};
}

Splice append_child(const Node& node, const std::string& markup) {
  return is_empty_tag(node) ? replace_content(node, markup) : Splice{node.inner.substr(node.inner.size()), markup};
}

Splice insert_before(const Node& node, std::string markup) { return {node.source.substr(0, 0), std::move(markup)}; }

Splice insert_after(const Node& node, std::string markup) {
  return {node.source.substr(node.source.size()), std::move(markup)};
}

Splice add_attributes(const Node& node, std::string attributes) {
  return {node.tag.substr(node.tag.size()), std::move(attributes)};
}

const Node::Attribute* find_attribute(const Node& node, std::string_view name) {
  const auto found =
      std::ranges::find_if(node.attributes, [name](const auto& each) { return each.uri.empty() && each.name == name; });
  return found == node.attributes.end() ? nullptr : &*found;
}

std::string sibling_name(const Node& node, std::string_view local) {
  return std::string(node.tag.substr(0, node.tag.size() - node.name.size())).append(local);
}

}  // namespace eppgate::xml
