#include "gateway/server/turn_sharing.h"

#include <iomanip>
#include <sstream>
#include <utility>

namespace eppgate::server {
namespace {

constexpr core::Duration kReportInterval = std::chrono::milliseconds(100);

}  // namespace

void TurnSharing::update(std::shared_ptr<const upstream::Topology> topology) {
  topology_ = std::move(topology);
  wake();
}

// A report has a line for each pool and registrar, with its load.
void TurnSharing::run() {
  std::ostringstream report;
  bool has_turns = false;
  for (const auto& pool : topology_->pools()) {
    if (pool->settings.max_in_flight == config::kUnlimited) continue;
    has_turns = true;
    for (const auto& [registrar, load] : pool->state->fair_queue.loads(now()))
      report << pool->name() << ' ' << std::quoted(registrar) << ' ' << load << '\n';
  }
  if (!has_turns) return;
  wake_by(now() + kReportInterval);
  if (std::exchange(is_asking_, true)) return;
  fleet_.share_turns(report.str(), [this](const std::vector<std::string>& reports) { take_reports(reports); });
}

void TurnSharing::take_reports(const std::vector<std::string>& reports) {
  is_asking_ = false;
  std::map<std::string, upstream::FairQueue::Loads> by_pool;
  for (const std::string& report : reports) {
    std::istringstream lines(report);
    std::string pool;
    std::string registrar;
    for (double load = 0; lines >> pool >> std::quoted(registrar) >> load;) by_pool[pool][registrar] += load;
  }
  for (const auto& pool : topology_->pools()) pool->state->fair_queue.set_loads_elsewhere(by_pool[pool->name()]);
}

}  // namespace eppgate::server
