#include "gateway/server/admin/scrape.h"

#include <algorithm>
#include <fstream>

#include <sys/resource.h>
#include <unistd.h>

#include "gateway/policy/fleet/fleet.h"
#include "gateway/server/gateway.h"
#include "gateway/session/shared_state.h"
#include "gateway/telemetry/families.h"

namespace eppgate::server {
namespace {

using namespace telemetry;  // NOLINT(google-build-using-namespace): this file is a list of its families

void add_process(Shard& shard) {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  shard.value(kProcessCpu)
      .set((usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1'000'000 + usage.ru_utime.tv_usec +
           usage.ru_stime.tv_usec);
  std::int64_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  shard.value(kProcessMemory).set(pages * getpagesize());
  std::error_code ignored;
  shard.value(kProcessOpenFiles).set(std::distance(std::filesystem::directory_iterator("/proc/self/fd", ignored), {}));
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  shard.value(kProcessMaxFiles).set(static_cast<std::int64_t>(limit.rlim_cur));
}

void add_pools(Shard& shard, const upstream::Topology& topology) {
  const core::Time now = std::chrono::steady_clock::now();
  using Health = upstream::BackendHealth;
  const auto is_up = [](const Health::Report& report) { return report.state == Health::State::up ? 1 : 0; };
  for (const auto& pool : topology.pools()) {
    shard.value(kPoolPaused, {pool->name()}).set(pool->paused(now) ? 1 : 0);
    for (const auto& group : pool->groups) {
      shard.value(kBackendUp, {pool->name(), group->name}).set(is_up(group->report(now)));
      shard.value(kBackendDrained, {pool->name(), group->name}).set(group->is_drained() ? 1 : 0);
      for (const auto& backend : group->members()) {
        if (!backend->address) continue;
        shard.value(kBackendAddressUp, {pool->name(), group->name, backend->address->text()})
            .set(is_up(backend->health.report(now)));
      }
    }
  }
}

void add_turns(Shard& shard, const upstream::Topology& topology, const session::RegistrarLabels& registrars) {
  const auto known = registrars.last_logins();
  for (const auto& pool : topology.pools()) {
    for (const auto& [id, totals] : pool->state->fair_queue.totals()) {
      const auto login = known.find(id);
      if (login == known.end()) continue;  // only an accepted login makes a label
      const Labels labels{pool->name(), login->second.has_label ? id : std::string(session::RegistrarLabels::kOthers)};
      shard.value(kFairTurns, labels).add(totals.turns);
      shard.value(kFairShare, labels).add(totals.held.count());
      shard.value(kFairWait, labels).add(totals.waited.count());
    }
  }
}

// Of the certificate last used, while that is still accepted. Otherwise of the file that expires next.
std::map<std::string, std::chrono::sys_seconds> registrars_expiries(const Snapshot& snapshot,
                                                                    const session::RegistrarLabels& registrars) {
  auto known = registrars.last_logins();
  std::erase_if(known, [&](const auto& each) { return !snapshot.config->authenticator.find(each.first); });
  auto labels =
      static_cast<std::size_t>(std::ranges::count_if(known, [](const auto& each) { return each.second.has_label; }));
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  for (const auto& [id, expiries] : snapshot.file_expiries) {
    const auto registrar = snapshot.config->authenticator.find(id);
    const auto [entry, is_new] = known.try_emplace(id);
    auto& last = entry->second;
    if (is_new) last.has_label = labels++ < snapshot.settings().admin.max_registrar_labels;
    if (!is_new && (registrar->binds_by_name() || std::ranges::count(registrar->certificates, last.fingerprint) != 0))
      continue;
    const auto next = expiries.lower_bound(now);
    last.expiry = next != expiries.end() ? *next : *expiries.rbegin();
  }
  std::map<std::string, std::chrono::sys_seconds> by_label;
  for (const auto& [id, last] : known) {
    auto& earliest =
        by_label.try_emplace(last.has_label ? id : std::string(session::RegistrarLabels::kOthers), last.expiry)
            .first->second;
    earliest = std::min(earliest, last.expiry);
  }
  return by_label;
}

void add_expiries(Shard& shard, const Snapshot& snapshot, const session::RegistrarLabels& registrars) {
  const auto add = [&](const char* kind, const std::string& name, std::chrono::sys_seconds expiry) {
    shard.value(kCertificateExpiry, {kind, name}).set(expiry.time_since_epoch().count());
  };
  for (const auto& [name, tls] : snapshot.listener_tls) {
    add("listener", name, tls->validity().until);
    if (const auto& due = tls->verifier().revocations().first_due()) add("crl", name, due->time);
  }
  for (const auto& [name, tls] : snapshot.pool_tls) {
    if (const auto& validity = tls->validity()) add("pool", name, validity->until);
  }
  for (const auto& [label, expiry] : registrars_expiries(snapshot, registrars)) add("registrar", label, expiry);
}

}  // namespace

void add_current_state(const Gateway& gateway, Totals& totals) {
  Shard shard;
  const auto snapshot = gateway.snapshot();
  add_process(shard);
  add_pools(shard, *snapshot->config->topology);
  add_expiries(shard, *snapshot, gateway.shared().registrars);
  shard.value(kBuild, {gateway.version()}).set(1);
  shard.value(kProcessStart).set(std::chrono::system_clock::to_time_t(gateway.started_at()));
  shard.value(kReady).set(gateway.unreadiness().empty() ? 1 : 0);
  if (gateway.fleet() != nullptr) shard.value(kRedisUp).set(gateway.fleet()->ready() ? 1 : 0);
  for (const config::Listener& listener : snapshot->settings().listeners) {
    shard.value(kConnections, {listener.name});
    shard.value(kHandshakeFailures, {listener.name, "closed"});  // so that a panel shows none, and not "no data"
  }
  shard.value(kOldProcesses).set(std::ssize(gateway.old_processes()));
  shard.add_to(totals);
}

void add_shared_counts(const Gateway& gateway, Totals& totals, Families families) {
  Shard shard;
  if (families.empty() || std::ranges::count(families, &kFairTurns) != 0)
    add_turns(shard, *gateway.snapshot()->config->topology, gateway.shared().registrars);
  const AuditLog::Counts audit = gateway.shared().audit.counts();
  shard.value(kAuditRecords, {"written"}).set(audit.written);
  shard.value(kAuditRecords, {"lost"}).set(audit.lost);
  shard.value(kAuditBacklog).set(audit.backlog_bytes);
  shard.add_to(totals, families);
}

}  // namespace eppgate::server
