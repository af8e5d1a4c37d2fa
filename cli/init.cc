#include <cerrno>

#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/starter_files.h"

namespace eppgate::cli {
namespace {

constexpr const char* kStarter =
    R"(# A starter configuration. Its certificates are for trying things out; replace them for real use.
admin:
  listen: 127.0.0.1:9700            # status page, /metrics, /healthz, /readyz
  socket: eppgate.sock              # for eppgate ctl

listeners:
  - name: main
    listen: ["127.0.0.1:7000"]      # EPP's own port is 700
    tls: {{certificate: server.crt, key: server.key, client_ca: ca.crt}}

pools:
  - name: main
    backends: ["127.0.0.1:7001", "127.0.0.1:7002"]    # where eppgate sandbox listens

registrars:
  - id: {}
    certificates: ["{}"]

filters:
  - rate_limit: {{name: commands, per: registrar, rate: 100/s, burst: 200}}
)";

}  // namespace

int init(const std::string& folder) {
  const std::string fingerprint = write_trial_files(folder);
  const std::filesystem::path file = std::filesystem::path(folder) / "eppgate.yaml";
  write_new_file(file, fmt::format(kStarter, kTrialRegistrar, fingerprint));
  fmt::print("Wrote {1} and test certificates. To try them:\n\n  {0} sandbox &\n  {0} serve -c {1} &\n  {2}\n",
             shell_word(program_invocation_name), shell_word(file.string()), trial_command(folder, "127.0.0.1:7000"));
  return 0;
}

}  // namespace eppgate::cli
