#pragma once

#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "gateway/xml/tree.h"

namespace eppgate::xml {

// Appends elements to a string, escaping all text and values. Names are the caller's own.
class Writer {
 public:
  using Attributes = std::initializer_list<std::pair<std::string_view, std::string_view>>;
  // The prefix to write a namespace with; empty makes it the default namespace.
  using PrefixOf = std::string_view (*)(std::string_view uri);

  explicit Writer(std::string& out) : out_(out) {}

  // An attribute with an empty value is left out.
  Writer& open(std::string_view name, Attributes attributes = {});
  Writer& close();
  Writer& leaf(std::string_view name, std::string_view text = {}, Attributes attributes = {});
  // Markup that is known to be well-formed.
  Writer& raw(std::string_view markup);
  // Writes `node` and all below it, declaring the namespaces that it needs.
  Writer& copy(const Node& node, PrefixOf prefix_of);

 private:
  void start_tag(std::string_view name, Attributes attributes);
  void attribute(std::string_view name, std::string_view value);
  void copy_within(const Node& node, PrefixOf prefix_of, const Node* parent);

  std::string& out_;
  std::vector<std::string> open_;
};

}  // namespace eppgate::xml
