#pragma once

#include "gateway/chain/match.h"
#include "gateway/epp/mask.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::mirror {

// What a waiting copy must know of its mirror. Unlike a rule, it keeps no configuration alive.
struct Target {
  Target(const upstream::Pool& mirror, const upstream::Pool& primary);

  // After a switch, the mirror's name may stand for the very servers that a copy came from.
  [[nodiscard]] bool is_same_as(const upstream::Pool& mirror) const;

  std::shared_ptr<upstream::PoolState> state;
  std::string name;
  std::string mirror_of;
  std::vector<config::Endpoint> backends;
  core::Duration queue_timeout;
  bool copies_transforms;
  bool shares_accounts;  // with its primary
};

// What one mirror gets, and how its replies are compared.
struct Rule {
  // Throws config::Error.
  Rule(const upstream::Pool& mirror, const upstream::Topology& topology, const chain::Vocabulary& usual_vocabulary,
       const config::Audit& audit);

  // The name of an element as a path of the configuration would have it.
  [[nodiscard]] std::string step_for(const xml::Node& node) const;

  const upstream::Pool* pool;
  const upstream::Pool* primary;
  std::shared_ptr<const Target> target;
  const schema::Grammar* grammar;
  chain::Match match;
  std::vector<xml::Path> ignored;
  epp::Masking masking;
  std::map<std::string, std::string> prefixes;  // by namespace
};

}  // namespace eppgate::mirror
