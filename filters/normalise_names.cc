// Sends domain and host names on in lower case, as A-labels and without a trailing dot, and gives the client its
// own spelling back.

#include <algorithm>
#include <map>

#include "filters/filters.h"
#include "gateway/epp/dns_name.h"

namespace eppgate::filters {
namespace {

using chain::Exchange;
using chain::Verdict;
// A check may spell one name in several ways.
using Spellings = std::map<std::string, std::vector<std::string>>;

template <class Visit>
void for_each_name(const xml::Node& node, Visit visit) {
  if (node.children.empty() && epp::is_dns_name_element(node.uri, node.name)) visit(node);
  for (const xml::Node& child : node.children) for_each_name(child, visit);
}

class NormaliseNames final : public chain::Filter {
 public:
  Verdict on_command(Exchange& exchange) const override {
    const epp::Command& command = exchange.command;
    if (command.object != epp::Object::domain && command.object != epp::Object::host) return {};
    thread_local std::string buffer;
    const auto is_normal = [](const epp::Field& key) { return epp::canonical_name(key.value, buffer) == key.value; };
    if (command.verb != epp::Verb::create && command.verb != epp::Verb::update &&
        std::ranges::all_of(command.keys, is_normal))
      return {};

    Spellings spellings;
    bool valid = true;
    for_each_name(exchange.object(), [&](const xml::Node& node) {
      const std::string written = node.token();
      const std::string name = epp::canonical_name(written);
      valid = valid && std::ranges::all_of(name, xml::is_ascii);
      spellings[name].push_back(written);
      if (name != written && !name.empty()) exchange.edits.push_back(xml::replace_content(node, xml::escaped(name)));
    });
    // In a check, the registry says of each name whether it is valid.
    if (!valid && command.verb != epp::Verb::check)
      return Verdict::reply(epp::Code::value_syntax_error, "a name is not valid under IDNA 2008");
    if (exchange.edits.empty()) return {};
    exchange.note() = std::move(spellings);
    exchange.ask_for_reply();
    return {};
  }

  Verdict on_reply(Exchange& exchange) const override {
    const auto& spellings = std::any_cast<const Spellings&>(exchange.note());
    std::map<std::pair<std::string, std::string>, std::size_t> seen;
    for (const char* section : {"resData", "extension"}) {
      for_each_name(exchange.reply_tree()["response"][section], [&](const xml::Node& node) {
        const auto known = spellings.find(epp::canonical_name(node.token()));
        if (known == spellings.end()) return;
        const std::string& spelling = known->second[seen[{node.uri, known->first}]++ % known->second.size()];
        if (spelling != node.token()) exchange.edits.push_back(xml::replace_content(node, xml::escaped(spelling)));
      });
    }
    return {};
  }
};

}  // namespace

void add_normalise_names(const Recipe& recipe) {
  recipe.only({});
  recipe.refuse_codes();
  recipe.add(std::make_shared<NormaliseNames>());
}

}  // namespace eppgate::filters
