#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace eppgate::xml {

// A decoded element that owns its strings, for work off the plain path.
struct Node {
  struct Attribute {
    std::string uri;
    std::string name;
    std::string value;
    std::string_view source;  // from its name to its closing quote
  };

  std::string uri;
  std::string name;
  std::vector<Attribute> attributes;
  std::vector<Node> children;
  std::string text_before;  // between the previous sibling, or the parent's start tag, and this element
  std::string text;         // after the last child

  // Views of the parsed bytes, for splices. Empty if those had to be transcoded.
  std::string_view source;                                        // the whole element
  std::string_view inner;                                         // between its tags
  std::string_view tag;                                           // its name as written
  std::vector<std::pair<std::string, std::string>> declarations;  // prefixes and their namespaces

  // Children are found by local name. A missing one reads as an empty node, so that lookups can be chained.
  [[nodiscard]] const Node& operator[](std::string_view child) const;
  [[nodiscard]] std::vector<const Node*> all(std::string_view child) const;
  [[nodiscard]] bool exists() const { return !name.empty(); }
  // With blank space collapsed.
  [[nodiscard]] std::string token() const;
  [[nodiscard]] std::string attribute(std::string_view local) const;
};

// Empty unless `bytes` are well-formed in an encoding that we read.
std::optional<Node> parse_tree(std::string_view bytes);

}  // namespace eppgate::xml
