#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/chain/chain.h"
#include "gateway/policy/ledger.h"

namespace eppgate::filters {

// Throws config::Error.
chain::Chain make_chain(const config::Settings& settings, const chain::Vocabulary& vocabulary,
                        policy::QuotaStore& ledger);

// What a filter is made from. The keys that all filters have are already read.
struct Recipe {
  const config::Node& node;
  const config::Settings& settings;
  const chain::Vocabulary& vocabulary;
  policy::QuotaStore& ledger;
  std::string name;
  chain::Match match;
  bool shadow = false;
  std::vector<chain::Step>& steps;

  // Refuses every key but these and the common ones.
  void only(std::initializer_list<std::string_view> keys) const;
  // For a filter that decides before there is a result.
  void refuse_codes() const;
  void add(std::shared_ptr<const chain::Filter> filter) const { add(std::move(filter), match); }
  void add(std::shared_ptr<const chain::Filter> filter, chain::Match own_match) const {
    steps.push_back({name, std::move(own_match), shadow, std::move(filter)});
  }
};

void add_rate_limit(const Recipe& recipe);
void add_delay(const Recipe& recipe);
void add_rule(const Recipe& recipe);
void add_read_only(const Recipe& recipe);
void add_reserved_names(const Recipe& recipe);
void add_normalise_names(const Recipe& recipe);
void add_extension(const Recipe& recipe);
void add_tag_transactions(const Recipe& recipe);
void add_unhandled_namespaces(const Recipe& recipe);
void add_contact(const Recipe& recipe);
void add_enum(const Recipe& recipe);
void add_idn(const Recipe& recipe);

}  // namespace eppgate::filters
