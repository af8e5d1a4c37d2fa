#pragma once

#include "gateway/mirror/mirrors.h"
#include "tests/support/simulation.h"
#include "tests/support/world.h"

namespace eppgate::test {

// The real code of the mirrors, before a backend that is sound, dead, slow, refusing or unruly by turns. It has a
// scheduler and random numbers of its own, as it has a thread of its own, so a seed runs the same with it and without.
class SimulatedMirror final : private upstream::Dialer {
 public:
  // `on_transform` gets the clTRID and the registrar of each transform that arrives.
  SimulatedMirror(std::uint64_t seed, session::SharedState& shared, Coverage& coverage,
                  std::function<void(const std::string&, const std::string&)> on_transform);
  virtual ~SimulatedMirror();

  // An entry of `pools`.
  std::string configuration();
  void update(const std::shared_ptr<const session::CompiledConfig>& config);
  void step(core::Time now);

 private:
  enum class Mood : std::uint8_t { sound, dead, hanging, refusing, unruly };

  std::unique_ptr<upstream::Transport> dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                            const core::Peer* client, upstream::TransportReader& reader) override;
  std::size_t below(std::size_t bound) { return random_() % bound; }
  void serve(BackendLink& link);
  int log_in(BackendLink& link, const epp::Login& login);

  std::mt19937_64 random_;
  session::SharedState& shared_;
  Coverage& coverage_;
  std::function<void(const std::string&, const std::string&)> on_transform_;
  Mood mood_ = Mood::sound;
  std::shared_ptr<const session::CompiledConfig> config_;
  epp::CommandReader reader_;
  std::vector<std::shared_ptr<BackendLink>> links_;
  std::map<std::string, core::Time> refused_at_;  // by clID and password
  core::Scheduler scheduler_;
  telemetry::Shard shard_;
  mirror::Mirrors mirrors_;
};

}  // namespace eppgate::test
