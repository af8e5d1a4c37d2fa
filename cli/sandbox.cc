#include <csignal>
#include <list>

#include "cli/commands.h"
#include "gateway/telemetry/log.h"
#include "sandbox/server.h"

namespace eppgate::cli {

int sandbox(const SandboxOptions& options) {
  std::map<std::string, std::string> accounts;
  for (const std::string& account : options.accounts) {
    const std::size_t colon = account.find(':');
    if (colon == std::string::npos) throw UsageError("--account takes ID:PASSWORD");
    accounts[account.substr(0, colon)] = account.substr(colon + 1);
  }
  std::optional<net::ServerTls> tls;
  if (!options.certificate.empty())
    tls.emplace(config::ListenerTls{{options.certificate, {}}, {options.key, {}}, {{options.client_ca, {}}}},
                std::make_shared<net::Pins>());
  sandbox::Registry registry(accounts);
  net::raise_file_limit();
  net::Loop loop;
  const net::Signal on_terminate(loop, SIGTERM, [&] { loop.stop(); });
  const net::Signal on_interrupt(loop, SIGINT, [&] { loop.stop(); });
  log::info("this is a sandbox, not a production registry: it forgets everything when it stops");
  std::list<sandbox::Port> ports;
  for (const std::string& text : options.addresses) {
    const auto endpoint = config::Endpoint::parse(text);
    const auto address = endpoint ? config::Address::parse(endpoint->host) : std::nullopt;
    if (!endpoint || !address) throw UsageError("--listen takes an IP address and a port, got '" + text + "'");
    log::info("sandbox: listening on {}",
              ports.emplace_back(loop, registry, config::SocketAddress{*address, endpoint->port}, tls ? &*tls : nullptr)
                  .address()
                  .text());
  }
  loop.run();
  return 0;
}

}  // namespace eppgate::cli
