#include "gateway/dialect/translation.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/responder.h"
#include "gateway/xml/characters.h"
#include "gateway/xml/writer.h"

namespace eppgate::dialect {

xml::Node element(std::string_view uri, std::string_view name, std::string text) {
  return {.uri = std::string(uri), .name = std::string(name), .text = std::move(text)};
}

xml::Node moved_to(std::string_view uri, xml::Node node) {
  for (xml::Node& child : node.children) {
    if (child.uri == node.uri) child = moved_to(uri, std::move(child));
  }
  node.uri = uri;
  if (std::ranges::all_of(node.text_before, xml::is_space)) node.text_before.clear();
  if (!node.children.empty() && node.token().empty()) node.text.clear();
  std::erase_if(node.attributes,
                [](const xml::Node::Attribute& attribute) { return attribute.name == "schemaLocation"; });
  return node;
}

std::string serialised(const xml::Node& root) {
  std::string frame(epp::kDeclaration);
  xml::Writer(frame).copy(root, epp::usual_prefix);
  return frame;
}

}  // namespace eppgate::dialect
