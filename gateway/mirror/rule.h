#pragma once

#include "gateway/chain/match.h"
#include "gateway/epp/mask.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::mirror {

// What one mirror gets, and how its replies are compared.
struct Rule {
  // Throws config::Error.
  Rule(const upstream::Pool& mirror, const upstream::Topology& topology, const chain::Vocabulary& usual_vocabulary,
       const config::Audit& audit);

  // The name of an element as a path of the configuration would have it.
  [[nodiscard]] std::string step_for(const xml::Node& node) const;

  const upstream::Pool* pool;
  const upstream::Pool* primary;
  const schema::Grammar* grammar;
  chain::Match match;
  std::vector<xml::Path> ignored;
  epp::Masking masking;
  std::map<std::string, std::string> prefixes;  // by namespace
};

}  // namespace eppgate::mirror
