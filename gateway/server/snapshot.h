#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "gateway/net/tls.h"
#include "gateway/server/backends/token_file.h"
#include "gateway/session/compiled_config.h"

namespace eppgate::server {

// A configuration with all the files that it names, read and checked. It never changes.
struct Snapshot {
  std::shared_ptr<const session::CompiledConfig> config;
  std::map<std::string, std::shared_ptr<const net::ServerTls>> listener_tls;
  std::map<std::string, std::shared_ptr<const net::ClientTls>> pool_tls;
  std::shared_ptr<const net::ClientTls> redis_tls;
  std::map<std::string, std::shared_ptr<TokenFile>> pool_tokens;
  std::map<std::string, std::set<std::chrono::sys_seconds>> file_expiries;  // of pinned certificates, by registrar
  std::vector<std::string> warnings;

  [[nodiscard]] const config::Settings& settings() const { return config->settings; }
};

// Checking, starting and reloading all come here. It changes nothing, and throws std::runtime_error with the
// file and line of the first fault.
std::shared_ptr<const Snapshot> load_snapshot(const std::filesystem::path& file, const session::ChainMaker& make_chain,
                                              policy::QuotaStore& ledger, const Snapshot* previous = nullptr);

}  // namespace eppgate::server
