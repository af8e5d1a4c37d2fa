#include <cstdlib>
#include <utility>

#include <sys/auxv.h>

#include "cli/commands.h"
#include "filters/filters.h"
#include "gateway/server/gateway.h"
#include "gateway/server/lifecycle/signals.h"

namespace eppgate::cli {

int serve(const std::string& configuration, std::vector<std::string> command_line) {
  server::mask_control_signals(SIG_BLOCK);
  // libuv would do two lookups at a time, so one name that hangs could hold up all others.
  setenv("UV_THREADPOOL_SIZE", "32", 0);  // NOLINT(concurrency-mt-unsafe): there is one thread
  // The path that was run, with its links unresolved, so that an upgrade finds whatever is there by then.
  const auto* program = reinterpret_cast<const char*>(getauxval(AT_EXECFN));  // NOLINT(performance-no-int-to-ptr)
  command_line[0] = std::filesystem::absolute(program);
  const auto gateway = std::make_unique<server::Gateway>(
      server::Gateway::Options{configuration, filters::make_chain, EPPGATE_VERSION, std::move(command_line)});
  server::mask_control_signals(SIG_UNBLOCK);
  gateway->run();
  server::mask_control_signals(SIG_BLOCK);
  return 0;
}

}  // namespace eppgate::cli
