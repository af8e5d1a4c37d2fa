#include "filters/markup.h"

#include "gateway/xml/writer.h"

namespace eppgate::filters {

xml::Node read_element(const config::Node& node, const chain::Vocabulary& vocabulary) {
  const std::string text = node.text();
  std::string document = "<wrapper";
  for (const auto& [prefix, uris] : vocabulary.prefixes) {
    // Of a namespace's versions, the newest.
    if (prefix.empty() || text.find(prefix + ':') != std::string::npos)
      document += (prefix.empty() ? " xmlns" : " xmlns:" + prefix) + "=\"" + xml::escaped(uris.back()) + '"';
  }
  document += '>' + text + "</wrapper>";
  const auto root = xml::parse_tree(document);
  if (!root || root->children.size() != 1 || !root->token().empty() || !root->children[0].text_before.empty()) {
    node.fail(node.key() + " must be one well-formed element whose prefixes are known or declared");
  }
  return root->children[0];
}

std::string markup_of(const xml::Node& element) {
  std::string markup;
  xml::Writer(markup).copy(element, epp::usual_prefix);
  return markup;
}

std::string wrapped(const xml::Node& parent, std::string_view name, const std::string& markup) {
  const std::string tag = xml::sibling_name(parent, name);
  return '<' + tag + '>' + markup + "</" + tag + '>';
}

std::string filled_in(std::string markup, const chain::Exchange& exchange) {
  for (std::size_t at = markup.find('{'); at != std::string::npos; at = markup.find('{', at)) {
    const std::string_view rest = std::string_view(markup).substr(at);
    const bool is_name = rest.starts_with("{name}");
    if (!is_name && !rest.starts_with("{registrar}")) {
      ++at;
      continue;
    }
    const std::string_view first_key = exchange.command.keys.empty() ? "" : exchange.command.keys[0].value;
    const std::string value = xml::escaped(is_name ? first_key : exchange.registrar());
    markup.replace(at, rest.find('}') + 1, value);
    at += value.size();
  }
  return markup;
}

}  // namespace eppgate::filters
