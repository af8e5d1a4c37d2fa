#include "tests/simulation/simulation.h"

#include "tests/simulation/client.h"
#include "tests/simulation/trace.h"

namespace eppgate::simulation {
namespace {

constexpr Duration kLongestWindDown = 1h;
constexpr std::size_t kMirroredRunsPerComparison = 5;

class Simulation {
 public:
  Simulation(const Scenario& scenario, Random random, bool keeps_digests, bool lists_mirror)
      : scenario_(scenario),
        network_(timeline_, keeps_digests),
        servers_(scenario, history_, timeline_, network_, random),
        operator_(scenario, history_, timeline_, network_, servers_, random.next(), lists_mirror) {
    for (const ClientTraits& traits : scenario.clients)
      clients_.emplace_back(scenario, traits, history_, timeline_, network_, operator_, random.next());
    timeline_.at(scenario.end, [this] { await_clients(); });
  }

  void run() {
    for (settle(); !operator_.is_done(); settle()) {
      GatewayProcess* gateway = operator_.gateway();
      const Time next = std::min(timeline_.next(), gateway != nullptr ? gateway->next_alarm() : kNever);
      if (next > scenario_.end + kLongestWindDown) {
        history_.leftovers.emplace_back("a session, a link or a copy");
        return;
      }
      if (gateway != nullptr) gateway->set_now(next);
      timeline_.advance_to(next);
    }
  }

  [[nodiscard]] const History& history() const { return history_; }
  [[nodiscard]] const Network& network() const { return network_; }

 private:
  void settle() {
    do {
      if (GatewayProcess* gateway = operator_.gateway()) gateway->run();
    } while (network_.flush());
  }

  void await_clients() {
    if (std::ranges::all_of(clients_, &Client::has_left)) return operator_.wind_down();
    timeline_.after(1s, [this] { await_clients(); });
  }

  const Scenario& scenario_;
  History history_;
  Timeline timeline_;
  Network network_;
  Servers servers_;
  Operator operator_;
  std::deque<Client> clients_;
};

}  // namespace

Result simulate(std::uint64_t seed, Options options) {
  Random random(Random(seed).next());
  const Scenario scenario = draw_scenario(random);
  const bool runs_without_mirror_too = random.one_in(kMirroredRunsPerComparison) && scenario.ever_has(kMirror);
  Simulation simulation(scenario, random, options.wants_digest || runs_without_mirror_too, true);
  simulation.run();

  const Run run{scenario, simulation.history()};
  const Network& network = simulation.network();
  Result result{judge(run), features_of(run)};
  if (options.wants_digest) result.digest = network.digest_of_clients() ^ network.digest_of_servers();
  if (options.wants_trace) result.trace = trace_of(scenario, simulation.history());
  if (!runs_without_mirror_too) return result;

  Simulation plain(scenario, random, true, false);
  plain.run();
  if (plain.network().digest_of_clients() == network.digest_of_clients()) return result;
  result.verdict.breaches["clients get the same bytes at the same times with a mirror and without"] = "see the traces";
  if (options.wants_trace) result.trace += "\nWithout the mirror:\n" + trace_of(scenario, plain.history());
  return result;
}

}  // namespace eppgate::simulation
