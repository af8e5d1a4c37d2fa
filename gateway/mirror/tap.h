#pragma once

#include <random>

#include "gateway/mirror/copy.h"
#include "gateway/upstream/routing/routed_command.h"

namespace eppgate::mirror {

// The mirrors that want one command.
struct Choice {
  std::vector<const Rule*> rules;
  std::vector<upstream::SubjectKey> objects;  // where some mirror gets transforms
  epp::Object object = epp::Object::none;
};

// All that a worker does for the mirrors: it chooses commands, and hands over copies of those that a primary answered.
class Tap {
 public:
  Tap(Inbox& inbox, telemetry::Shard& shard) : inbox_(inbox), counts_(shard) {}

  // `choice` is empty at first.
  void choose(Choice& choice, std::span<const Rule> rules, chain::Exchange& exchange);
  // The command is done, but not yet concluded.
  void copy(const Choice& choice, const upstream::RoutedCommand& routed, upstream::LinkPoolSet& link_pools);

 private:
  Inbox& inbox_;
  ResultCounts counts_;
  std::minstd_rand random_;
};

}  // namespace eppgate::mirror
