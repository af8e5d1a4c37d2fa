// RFC 9038: data in a namespace that the client did not log in with moves into the result's extValue, where a
// validating client can pass over it.

#include <algorithm>
#include <map>

#include <fmt/core.h>

#include "filters/filters.h"

namespace eppgate::filters {
namespace {

using chain::Exchange;
using chain::Verdict;

// The element's own bytes, which a signature may cover, with the declarations that it inherited.
std::string standing_alone(const xml::Node& element, std::initializer_list<const xml::Node*> ancestors) {
  std::map<std::string, std::string> inherited;
  for (const xml::Node* ancestor : ancestors) {
    for (const auto& [prefix, uri] : ancestor->declarations) inherited[prefix] = uri;
  }
  for (const auto& [prefix, uri] : element.declarations) inherited.erase(prefix);
  std::string declarations;
  for (const auto& [prefix, uri] : inherited) {
    const bool used =
        prefix.empty() ? element.tag == element.name : element.source.find(prefix + ':') != std::string_view::npos;
    if (used) declarations += (prefix.empty() ? " xmlns" : " xmlns:" + prefix) + "=\"" + xml::escaped(uri) + '"';
  }
  std::string markup;
  xml::append_spliced(markup, element.source, {xml::add_attributes(element, declarations)});
  return markup;
}

class UnhandledNamespaces final : public chain::Filter {
 public:
  [[nodiscard]] std::string_view own_extension() const override {
    return "urn:ietf:params:xml:ns:epp:unhandled-namespaces-1.0";
  }

  Verdict on_command(Exchange& exchange) const override {
    exchange.ask_for_reply();
    return {};
  }

  Verdict on_reply(Exchange& exchange) const override {
    const epp::Services* services = exchange.client.services;
    if (services == nullptr || !epp::is_success(exchange.code)) return {};
    const xml::Node& root = exchange.reply_tree();
    const xml::Node& response = root["response"];
    const xml::Node& result = response["result"];
    const auto is_handled = [&](const xml::Node& element) { return services->offers(element.uri); };
    std::string moved;
    for (const xml::Node* section : {&response["resData"], &response["extension"]}) {
      const bool emptied = !section->children.empty() && std::ranges::none_of(section->children, is_handled);
      if (emptied) exchange.edits.push_back({section->source, {}});
      for (const xml::Node& element : section->children) {
        if (is_handled(element)) continue;
        if (!emptied) exchange.edits.push_back({element.source, {}});
        moved += fmt::format(
            "<{0}extValue><{0}value>{1}</{0}value><{0}reason>{2} not in login services</{0}reason></{0}extValue>",
            xml::sibling_name(result, ""), standing_alone(element, {&root, &response, section}),
            xml::escaped(element.uri));
      }
    }
    if (!moved.empty()) exchange.edits.push_back(xml::append_child(result, moved));
    return {};
  }
};

}  // namespace

void add_unhandled_namespaces(const Recipe& recipe) {
  recipe.only({});
  recipe.add(std::make_shared<UnhandledNamespaces>());
}

}  // namespace eppgate::filters
