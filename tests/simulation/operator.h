#pragma once

#include "tests/simulation/gateway_process.h"
#include "tests/simulation/servers.h"

namespace eppgate::simulation {

// Starts the gateway, does to it what the scenario says, and looks at what it holds in the end.
class Operator {
 public:
  // Without `lists_mirror`, each configuration leaves the mirror out, and all else happens at the same times.
  Operator(const Scenario& scenario, History& history, Timeline& timeline, Network& network, Servers& servers,
           std::uint64_t seed, bool lists_mirror);

  // Null between two processes.
  [[nodiscard]] GatewayProcess* gateway() const { return gateway_.get(); }
  [[nodiscard]] bool is_gateway_listening() const {
    return gateway_ && history_.processes.back().stopping_since == kNever;
  }

  // For when the clients have left.
  void wind_down();
  [[nodiscard]] bool is_done() const { return is_done_; }

 private:
  void act(const Event& event);
  void start();
  std::string take_configuration();
  void apply(const Event& hold);
  void apply_holds();
  void await_workers();
  void await_mirrors(Time deadline);
  void end_process();

  const Scenario& scenario_;
  History& history_;
  Timeline& timeline_;
  Network& network_;
  Servers& servers_;
  Random random_;
  const bool lists_mirror_;
  const Settings* settings_;
  std::unique_ptr<GatewayProcess> gateway_;
  bool is_done_ = false;
};

}  // namespace eppgate::simulation
