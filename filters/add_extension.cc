// Adds an extension that a registry demands and clients do not send, such as Verisign's namestoreExt.

#include <algorithm>
#include <utility>

#include "filters/filters.h"
#include "filters/markup.h"

namespace eppgate::filters {
namespace {

using chain::Exchange;
using chain::Verdict;

class AddExtension final : public chain::Filter {
 public:
  AddExtension(const xml::Node& element, chain::Match match)
      : uri_(element.uri), markup_(markup_of(element)), match_(std::move(match)) {}

  Verdict on_command(Exchange& exchange) const override {
    const epp::Command& command = exchange.command;
    if (command.verb == epp::Verb::login || command.verb >= epp::Verb::extension ||
        std::ranges::count(command.extensions, uri_, &epp::Extension::uri) != 0)
      return {};
    // The extension would speak for all the names, and the answer would be wrong for some.
    if (!std::ranges::all_of(command.keys,
                             [&](const epp::Field& key) { return match_.admits_key(exchange, key.value); })) {
      return Verdict::reply(epp::Code::policy_error,
                            "these names cannot be checked together; send a separate check for each suffix");
    }
    const xml::Node& node = exchange.command_tree()["command"];
    const std::string markup = filled_in(markup_, exchange);
    exchange.edits.push_back(node["extension"].exists() ? xml::append_child(node["extension"], markup)
                                                        : xml::insert_after(node[epp::name_of(command.verb)],
                                                                            wrapped(node, "extension", markup)));
    return {};
  }

 private:
  std::string uri_;
  std::string markup_;
  chain::Match match_;
};

// A registry takes only the extensions that the login named. Pools that do not offer this one never see the URI.
class AnnounceExtension final : public chain::Filter {
 public:
  explicit AnnounceExtension(std::string uri) : uri_(std::move(uri)) {}

  Verdict on_command(Exchange& exchange) const override {
    if (std::ranges::count(exchange.command.login.extensions, uri_, &epp::Field::value) != 0) return {};
    const xml::Node& services = exchange.command_tree()["command"]["login"]["svcs"];
    if (!services.exists()) return {};
    const xml::Node& list = services["svcExtension"];
    exchange.edits.push_back(
        list.exists() ? xml::append_child(list, wrapped(list, "extURI", xml::escaped(uri_)))
                      : xml::append_child(services, wrapped(services, "svcExtension",
                                                            wrapped(services, "extURI", xml::escaped(uri_)))));
    return {};
  }

 private:
  std::string uri_;
};

}  // namespace

void add_extension(const Recipe& recipe) {
  recipe.only({"xml", "sub_product"});
  recipe.refuse_codes();
  const config::Node& node = recipe.node;
  if (node["xml"].exists() == node["sub_product"].exists()) node.fail("add_extension needs either xml or sub_product");
  const std::string namestore(epp::kNamestoreUri);
  const xml::Node element = node["xml"].exists()
                                ? read_element(node["xml"], recipe.vocabulary)
                                : xml::Node{.uri = namestore,
                                            .name = "namestoreExt",
                                            .children = {{.uri = namestore,
                                                          .name = "subProduct",
                                                          .text = chain::read_reason(node["sub_product"], {})}}};
  recipe.add(std::make_shared<AnnounceExtension>(element.uri), recipe.match.for_logins());
  recipe.add(std::make_shared<AddExtension>(element, recipe.match));
}

}  // namespace eppgate::filters
