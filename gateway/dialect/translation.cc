#include "gateway/dialect/translation.h"

#include <algorithm>
#include <map>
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

std::optional<epp::Refusal> misfit_in_contact(const xml::Node& node) {
  using epp::Code;
  static const std::map<std::string_view, std::size_t> longest{{"name", 30}, {"org", 30}, {"street", 30},
                                                               {"city", 30}, {"sp", 30},  {"pc", 10}};
  const std::string text = node.token();
  const std::string label = "contact:" + node.name;
  if (longest.contains(node.name) && xml::count_code_points(text) > longest.at(node.name))
    return {{Code::range_error, label + " is longer than " + std::to_string(longest.at(node.name)) + " characters"}};
  if (node.name == "addr" && !node["street"].exists()) return {{Code::parameter_missing, "an address has no street"}};
  if (xml::is_among(node.name, {"voice", "fax"}) && text.size() - text.find('.') - 1 > 12)
    return {{Code::value_syntax_error, label + " has more than 12 digits after its country code"}};
  for (const xml::Node& child : node.children) {
    if (auto misfit = misfit_in_contact(child)) return misfit;
  }
  return {};
}

std::string serialised(const xml::Node& root) {
  std::string frame(epp::kDeclaration);
  xml::Writer(frame).copy(root, epp::usual_prefix);
  return frame;
}

}  // namespace eppgate::dialect
