#include <fmt/core.h>

#include "cli/commands.h"
#include "filters/filters.h"
#include "gateway/server/snapshot.h"

namespace eppgate::cli {

int check(const std::string& configuration) {
  policy::QuotaStore ledger;
  const auto snapshot = server::load_snapshot(configuration, filters::make_chain, ledger);
  for (const std::string& warning : snapshot->warnings) fmt::print(stderr, "warning: {}\n", warning);
  fmt::print("{}: ok\n", configuration);
  return 0;
}

}  // namespace eppgate::cli
