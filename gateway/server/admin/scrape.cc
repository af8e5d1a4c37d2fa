#include "gateway/server/admin/scrape.h"

#include <fstream>

#include <sys/resource.h>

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

void add_expiries(Shard& shard, const Snapshot& snapshot, const session::RegistrarLabels& registrars) {
  const auto add = [&](const char* kind, const std::string& name, std::optional<std::chrono::sys_seconds> expiry) {
    if (expiry) shard.value(kCertificateExpiry, {kind, name}).set(expiry->time_since_epoch().count());
  };
  for (const auto& [name, tls] : snapshot.listener_tls) {
    add("listener", name, tls->expiry());
    add("crl", name, tls->revocations_expiry());
  }
  for (const auto& [name, tls] : snapshot.pool_tls) add("pool", name, tls->expiry());
  for (const auto& [label, expiry] : registrars.expiries()) add("registrar", label, expiry);
}

}  // namespace

void add_current_state(const Gateway& gateway, const session::SharedState& shared, Totals& totals) {
  Shard shard;
  const auto snapshot = gateway.snapshot();
  add_process(shard);
  add_pools(shard, *snapshot->rules->topology);
  add_expiries(shard, *snapshot, shared.registrars);
  shard.value(kBuild, {gateway.version()}).set(1);
  shard.value(kProcessStart).set(std::chrono::system_clock::to_time_t(gateway.started_at()));
  shard.value(kReady).set(gateway.unreadiness().empty() ? 1 : 0);
  if (gateway.fleet() != nullptr) shard.value(kRedisUp).set(gateway.fleet()->ready() ? 1 : 0);
  for (const config::Listener& listener : snapshot->settings().listeners) {
    shard.value(kConnections, {listener.name});
    shard.value(kHandshakeFailures, {listener.name, "closed"});  // so that a panel shows none, and not "no data"
  }
  const AuditLog::Counts audit = shared.audit.counts();
  shard.value(kAuditRecords, {"written"}).set(audit.written);
  shard.value(kAuditRecords, {"lost"}).set(audit.lost);
  shard.value(kAuditBacklog).set(audit.backlog_bytes);
  shard.add_to(totals);
}

}  // namespace eppgate::server
