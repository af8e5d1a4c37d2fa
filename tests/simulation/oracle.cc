#include "tests/simulation/oracle.h"

#include "tests/simulation/excuses.h"
#include "tests/simulation/trace.h"

namespace eppgate::simulation {

void Verdict::require(bool holds, std::string_view rule, const Command& command) {
  if (!holds && !breaches.contains(rule)) breaches[rule] = describe(command) + ": " + describe_outcome(command);
}

void Verdict::require(bool holds, std::string_view rule, const Arrival& arrival) {
  if (!holds && !breaches.contains(rule)) breaches[rule] = describe(arrival);
}

Verdict judge(const Run& run) {
  Verdict verdict;
  const Excuses excuses(run);
  judge_replies(run, excuses, verdict);
  judge_service(run, excuses, verdict);
  judge_traffic(run, excuses, verdict);
  judge_logins(run, verdict);
  judge_mirror(run, verdict);
  if (!run.history.leftovers.empty()) verdict.breaches["nothing is left over"] = run.history.leftovers.front();
  return verdict;
}

}  // namespace eppgate::simulation
