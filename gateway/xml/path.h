#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "gateway/xml/splice.h"
#include "gateway/xml/tree.h"

namespace eppgate::xml {

// Prefixes and the namespaces that each may stand for. The empty prefix is that of unprefixed names.
using Prefixes = std::map<std::string, std::vector<std::string>, std::less<>>;

// Element names joined by '/', perhaps ending in @attribute; '*' is any element. It matches by namespace,
// whatever prefixes a document uses, and at any depth unless it starts with '/'.
class Path {
 public:
  struct Step {
    std::vector<std::string> uris;
    std::string name;  // empty: any element
  };

  // Empty after setting `error`.
  static std::optional<Path> parse(std::string_view text, const Prefixes& prefixes, std::string& error);

  // In document order. Nothing inside a match or a signed mark is found, so edits never overlap or break a signature.
  [[nodiscard]] std::vector<const Node*> select(const Node& root) const;
  [[nodiscard]] const std::string& attribute() const { return attribute_; }
  [[nodiscard]] const std::vector<Step>& steps() const { return steps_; }
  [[nodiscard]] bool is_anchored() const { return anchored_; }

 private:
  [[nodiscard]] bool fits(const std::vector<const Node*>& ancestry) const;
  void collect(std::vector<const Node*>& ancestry, std::vector<const Node*>& found) const;

  std::vector<Step> steps_;
  bool anchored_ = false;
  std::string attribute_;
};

// Splices on a node that has its views. `markup` is already escaped.
Splice replace_content(const Node& node, const std::string& markup);
Splice append_child(const Node& node, const std::string& markup);
Splice insert_before(const Node& node, std::string markup);
Splice insert_after(const Node& node, std::string markup);
// Adds `attributes`, which start with a space, to the start tag.
Splice add_attributes(const Node& node, std::string attributes);
const Node::Attribute* find_attribute(const Node& node, std::string_view name);
// A name with the prefix that `node` is written with.
std::string sibling_name(const Node& node, std::string_view local);

}  // namespace eppgate::xml
