#include "filters/filters.h"

#include <algorithm>
#include <array>
#include <map>

namespace eppgate::filters {
namespace {

struct FilterKind {
  std::string_view name;
  void (*add)(const Recipe&);
};

constexpr auto kKinds = std::to_array<FilterKind>({
    {"rate_limit", add_rate_limit},
    {"delay", add_delay},
    {"rule", add_rule},
    {"read_only", add_read_only},
    {"reserved_names", add_reserved_names},
    {"normalise_names", add_normalise_names},
    {"add_extension", add_extension},
    {"tag_transactions", add_tag_transactions},
    {"unhandled_namespaces", add_unhandled_namespaces},
    {"contact", add_contact},
    {"enum", add_enum},
    {"idn", add_idn},
});

}  // namespace

void Recipe::only(std::initializer_list<std::string_view> keys) const {
  std::vector<std::string_view> all{"name", "match", "shadow", "namespaces"};
  all.insert(all.end(), keys);
  node.only(all);
}

void Recipe::refuse_codes() const {
  if (match.needs_code()) node["match"]["codes"].fail("this filter acts before there is a result code");
}

chain::Chain make_chain(const config::Settings& settings, const chain::Vocabulary& vocabulary,
                        policy::QuotaStore& ledger) {
  std::vector<std::string_view> kind_names;
  std::ranges::transform(kKinds, std::back_inserter(kind_names), &FilterKind::name);
  std::vector<chain::Step> steps;
  config::Names names("filter");
  std::map<std::string_view, int> unnamed;
  for (const config::Node& item : settings.filters) {
    // A filter that needs no settings may be written as a bare word.
    if (item.is_map()) item.only(kind_names);
    if (item.is_map() && item.entries().size() != 1)
      item.fail("each entry of filters names one filter; is a line indented too little?");
    const FilterKind& kind = item.is_map() ? *std::ranges::find(kKinds, item.entries()[0].key(), &FilterKind::name)
                                           : kKinds[item.choice(kind_names)];
    const config::Node node = item[kind.name];
    const int number = node["name"].exists() ? 0 : ++unnamed[kind.name];
    const std::string name = names.define(
        node["name"].text(std::string(kind.name) + (number > 1 ? '_' + std::to_string(number) : "")), node["name"]);
    const chain::Vocabulary own = vocabulary.with_namespaces(node["namespaces"].entries());
    kind.add(
        {node, settings, own, ledger, name, chain::Match(node["match"], own), node["shadow"].boolean(false), steps});
  }
  return chain::Chain(std::move(steps));
}

}  // namespace eppgate::filters
