#include "gateway/xml/tree.h"

#include <algorithm>
#include <utility>

#include "gateway/xml/scanner.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::xml {
namespace {

Node started_node(const Scanner& scanner, bool with_views) {
  Node node;
  node.uri = scanner.element().name.uri;
  node.name = scanner.element().name.local;
  node.text_before = value_of(scanner.text(), Spacing::preserve);
  for (const Attribute& attribute : scanner.attributes()) {
    node.attributes.push_back({std::string(attribute.name.uri),
                               std::string(attribute.name.local),
                               value_of(attribute.value, Spacing::preserve),
                               {}});
    if (with_views) node.attributes.back().source = {attribute.name.qualified.data(), attribute.value.raw.end() + 1};
  }
  for (const Binding& binding : scanner.declarations()) node.declarations.emplace_back(binding.prefix, binding.uri);
  return node;
}

void set_views(Node& node, const Scanner& scanner, std::string_view document) {
  const Element& element = scanner.element();
  node.source = document.substr(element.begin, scanner.offset() - element.begin);
  node.inner = {document.data() + element.content, scanner.text().raw.end()};
  node.tag = element.name.qualified;
}

}  // namespace

const Node& Node::operator[](std::string_view child) const {
  static const Node missing;
  const auto found = std::ranges::find(children, child, &Node::name);
  return found == children.end() ? missing : *found;
}

std::vector<const Node*> Node::all(std::string_view child) const {
  std::vector<const Node*> found;
  for (const Node& node : children) {
    if (node.name == child) found.push_back(&node);
  }
  return found;
}

std::string Node::token() const { return normalised(text, Spacing::collapse); }

std::string Node::attribute(std::string_view local) const {
  for (const Attribute& candidate : attributes) {
    if (candidate.uri.empty() && candidate.name == local) return normalised(candidate.value, Spacing::collapse);
  }
  return {};
}

std::optional<Node> parse_tree(std::string_view bytes) {
  static const NamespaceTable namespaces;
  std::string buffer;
  const Transcoded document = to_utf8(bytes, buffer);
  if (!document.error.empty()) return {};
  Scanner scanner;
  scanner.reset(document.text, namespaces);
  std::vector<Node> open(1);
  for (;;) {
    switch (scanner.next()) {
      case Event::start:
        open.push_back(started_node(scanner, buffer.empty()));
        break;
      case Event::end:
        open.back().text = value_of(scanner.text(), Spacing::preserve);
        if (buffer.empty()) set_views(open.back(), scanner, document.text);
        open[open.size() - 2].children.push_back(std::move(open.back()));
        open.pop_back();
        break;
      case Event::done:
        return std::move(open[0].children[0]);
      case Event::error:
        return {};
    }
  }
}

}  // namespace eppgate::xml
