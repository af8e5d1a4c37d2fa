#include "gateway/server/snapshot.h"

#include <utility>

#include <unistd.h>

namespace eppgate::server {
namespace {

void warn_if_past(Snapshot& snapshot, std::optional<std::chrono::sys_seconds> time, const config::File& file,
                  const std::string& what) {
  if (time && *time < std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()))
    snapshot.warnings.push_back(file.path.string() + what);
}

void check_folder_of(const config::File& file) {
  const auto folder = file.path.has_parent_path() ? file.path.parent_path() : ".";
  if (file.given() && access(folder.c_str(), F_OK) != 0)
    file.position.fail("the folder " + folder.string() + " does not exist");
}

}  // namespace

std::shared_ptr<const Snapshot> load_snapshot(const std::filesystem::path& file, const session::ChainMaker& make_chain,
                                              policy::Ledger& ledger, const Snapshot* previous) {
  config::Settings settings = config::load_settings(file);
  auto snapshot = std::make_shared<Snapshot>();
  std::set<config::Fingerprint> pinned;
  for (const auto& registrar : settings.registrars)
    pinned.insert(registrar->certificates.begin(), registrar->certificates.end());

  std::map<std::string, core::Trust> trusts;
  for (const config::Listener& listener : settings.listeners) {
    if (!listener.tls.client_ca.given() && pinned.empty())
      listener.tls.client_ca.position.fail("without client_ca, registrars need certificates listed by fingerprint");
    const auto& tls = snapshot->listener_tls[listener.name] = std::make_shared<net::ServerTls>(listener.tls, pinned);
    trusts[listener.name] = tls->trust();
    warn_if_past(*snapshot, tls->expiry(), listener.tls.certificate, " has expired");
    warn_if_past(*snapshot, tls->revocations_expiry(), listener.tls.crl, " is overdue for an update; it still applies");
  }
  for (const config::Pool& pool : settings.pools) {
    if (pool.http.token_file.given())
      snapshot->pool_tokens[pool.name] = std::make_shared<TokenFile>(pool.http.token_file);
    if (!pool.tls) continue;
    const auto& tls = snapshot->pool_tls[pool.name] = std::make_shared<net::ClientTls>(*pool.tls);
    warn_if_past(*snapshot, tls->expiry(), pool.tls->certificate, " has expired");
  }
  check_folder_of(settings.audit.path);
  check_folder_of(settings.admin.socket);
  snapshot->rules = std::make_shared<session::Rules>(std::move(settings), std::move(trusts), make_chain, ledger,
                                                     previous != nullptr ? previous->rules.get() : nullptr);
  return snapshot;
}

}  // namespace eppgate::server
