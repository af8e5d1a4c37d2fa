#include "gateway/server/snapshot.h"

#include <algorithm>
#include <utility>

#include <unistd.h>

#include "gateway/server/certificate_checks.h"

namespace eppgate::server {
namespace {

// Adds the fingerprints of the registrars' files to their entries.
std::shared_ptr<const net::Pins> read_pins(config::Settings& settings, Snapshot& snapshot) {
  const auto pins = std::make_shared<net::Pins>();
  for (auto& entry : settings.registrars) {
    for (const config::Fingerprint& fingerprint : entry->certificates) pins->try_emplace(fingerprint);
    if (entry->certificate_files.empty()) continue;
    const auto registrar = std::make_shared<config::Registrar>(*entry);
    for (const config::File& file : registrar->certificate_files) {
      net::Certificates chain = net::read_chain(file);
      const core::Certificate leaf = net::describe(*chain[0]);
      warn_of_pinned_file(*chain[0], file, snapshot.warnings);
      snapshot.file_expiries[registrar->id].insert(leaf.not_after);
      registrar->certificates.push_back(leaf.fingerprint);
      (*pins)[leaf.fingerprint] = std::move(chain);
    }
    entry = registrar;
  }
  return pins;
}

// Null unless the listener was there before, under its name or at one of its addresses.
const net::ServerTls* predecessor_of(const config::Listener& listener, const Snapshot* previous) {
  if (previous == nullptr) return nullptr;
  const auto is_taken_over = [&](const config::SocketAddress& address) {
    return address.port != 0 && std::ranges::count(listener.addresses, address) != 0;
  };
  for (const config::Listener& old : previous->settings().listeners) {
    if (old.name == listener.name || std::ranges::any_of(old.addresses, is_taken_over))
      return previous->listener_tls.at(old.name).get();
  }
  return nullptr;
}

void check_folder_of(const config::File& file) {
  const auto folder = file.path.has_parent_path() ? file.path.parent_path() : ".";
  if (!file.given() || access(folder.c_str(), F_OK) == 0) return;
  const std::string fault = "the folder " + folder.string() + " does not exist";
  // systemd makes a service's folders in these two when it starts the service.
  if (folder.parent_path() != "/run" && folder.parent_path() != "/var/log") file.position.fail(fault);
  file.position.warn(fault + ", and must be made before the gateway starts");
}

}  // namespace

std::shared_ptr<const Snapshot> load_snapshot(const std::filesystem::path& file, const session::ChainMaker& make_chain,
                                              policy::QuotaStore& ledger, const Snapshot* previous) {
  config::Settings settings = config::load_settings(file);
  auto snapshot = std::make_shared<Snapshot>();
  const auto pins = read_pins(settings, *snapshot);
  warn_of_bindings(settings, snapshot->warnings);

  std::map<std::string, core::Trust> trusts;
  for (const config::Listener& listener : settings.listeners) {
    if (listener.tls.client_cas.empty() && pins->empty())
      listener.tls.position.fail("without client_ca, registrars need certificates listed by fingerprint");
    const auto& tls = snapshot->listener_tls[listener.name] = std::make_shared<net::ServerTls>(listener.tls, pins);
    trusts[listener.name] = tls->verifier().trust();
    if (const net::ServerTls* old = predecessor_of(listener, previous))
      refuse_expired_replacement(old->validity(), tls->validity(), listener.tls.certificate);
    warn_of_listener(listener, *tls, snapshot->warnings);
  }
  for (const config::Pool& pool : settings.pools) {
    if (pool.http.token_file.given())
      snapshot->pool_tokens[pool.name] = std::make_shared<TokenFile>(pool.http.token_file);
    if (!pool.tls) continue;
    const auto& tls = snapshot->pool_tls[pool.name] = std::make_shared<net::ClientTls>(*pool.tls);
    warn_of_client_tls(*pool.tls, *tls, snapshot->warnings);
  }
  if (settings.redis_tls) {
    snapshot->redis_tls = std::make_shared<net::ClientTls>(*settings.redis_tls);
    warn_of_client_tls(*settings.redis_tls, *snapshot->redis_tls, snapshot->warnings);
  }
  check_folder_of(settings.audit.path);
  check_folder_of(settings.admin.socket);
  snapshot->config =
      std::make_shared<session::CompiledConfig>(std::move(settings), std::move(trusts), make_chain, ledger,
                                                previous != nullptr ? previous->config.get() : nullptr);
  std::ranges::copy(*snapshot->settings().warnings, std::back_inserter(snapshot->warnings));
  return snapshot;
}

}  // namespace eppgate::server
