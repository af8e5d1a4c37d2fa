#pragma once

// The simulation's only contact with the gateway's classes.

#include <memory>

#include "tests/simulation/network.h"
#include "tests/simulation/scenario.h"

namespace eppgate::simulation {

bool is_valid_command(std::string_view document);

// One process of the gateway: the real sessions, pools, filters and mirrors, without their threads and sockets.
class GatewayProcess {
 public:
  using Dial = std::function<Connection&(std::string_view host)>;

  // `configuration` is YAML, to which the listeners and the registrars are added.
  GatewayProcess(const std::string& configuration, Time now, std::uint64_t seed, Network& network, Dial dial);
  ~GatewayProcess();

  void set_now(Time now);
  // Until it has nothing to do at this time.
  void run();
  [[nodiscard]] Time next_alarm() const;

  void accept(Connection& connection, Transport transport, const std::string& registrar);

  // What an operator does. A pool or a server that the configuration lacks is ignored.
  void reload(const std::string& configuration);
  void pause(PoolId pool, Time until);
  void drain(ServerId server, bool is_drained);
  void kick(const std::string& registrar);
  void stop();

  [[nodiscard]] bool has_sessions() const;
  // Whether the workers, or the mirrors, have neither links nor work.
  [[nodiscard]] bool are_workers_idle() const;
  [[nodiscard]] bool are_mirrors_idle() const;
  // The last steps of a stop. Mirrors log out once they have no copies left.
  void stop_mirrors(bool sheds_copies);

  // Of those that a reload has replaced.
  [[nodiscard]] std::size_t configurations_held() const;
  // Names what an idle process still holds. The process is of no use afterwards.
  std::vector<std::string> leftovers(std::size_t registrars);

 private:
  struct State;

  const std::unique_ptr<State> state_;
};

}  // namespace eppgate::simulation
