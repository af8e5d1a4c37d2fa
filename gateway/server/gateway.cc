#include "gateway/server/gateway.h"

#include <algorithm>
#include <csignal>
#include <utility>

#include "gateway/server/admin/scrape.h"
#include "gateway/server/backends/backend_watch.h"
#include "gateway/server/endpoints.h"
#include "gateway/server/fleet_worker.h"
#include "gateway/server/lifecycle/holds.h"
#include "gateway/server/lifecycle/lifecycle.h"
#include "gateway/server/mirror_worker.h"
#include "gateway/server/workers.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

Gateway::Gateway(Options options)
    : options_(std::move(options)), revision_(shard_.value(telemetry::kConfigurationRevision)) {
  // These four come out of the environment, which is safe only before any thread starts.
  core::Descriptor line_to_predecessor = Successor::line_to_predecessor();
  core::Descriptor link_socket = Successor::link_socket_to_predecessor();
  const std::string holds = inherited_holds();
  const Sockets inherited = Sockets::inherited();

  shared_ = std::make_unique<session::SharedState>();
  abandoned_ = std::make_unique<AbandonedSessions>();
  loop_ = std::make_unique<net::Loop>();
  snapshot_ = load_snapshot(options_.file, options_.make_chain, shared_->ledger);
  backend_watch_ = std::make_unique<BackendWatch>(*loop_, *abandoned_, shared_->greeter, snapshot_, [this] {
    if (mirror_worker_) mirror_worker_->update(snapshot_);
  });
  timeline_ = std::make_unique<Timeline>();
  limit_sharing_ = std::make_unique<LimitSharing>(loop_->scheduler(), *shared_);
  handle_signals();
  net::raise_file_limit();
  restore_holds(holds, *snapshot_->config->topology);
  Sockets sockets = configure(snapshot_, &inherited);
  if (const auto& cluster = snapshot_->settings().cluster)
    fleet_worker_ = std::make_unique<FleetWorker>(*shared_, *cluster, *snapshot_);
  lifecycle_ = std::make_unique<Lifecycle>(*this, std::move(line_to_predecessor), std::move(link_socket));
  workers_ = std::make_unique<Workers>(*shared_, *abandoned_, snapshot_);
  for (const char* result : {"success", "failure"}) shard_.value(telemetry::kReloads, {result});
  endpoints_ = std::make_unique<Endpoints>(*this, shard_, std::move(sockets));
}

Gateway::~Gateway() = default;

void Gateway::handle_signals() {
  const auto on = [this](int number, std::function<void()> action) {
    signals_.push_back(std::make_unique<net::Signal>(*loop_, number, std::move(action)));
  };
  const auto stop = [this, count = std::make_shared<int>(0)] {
    ++*count == 1 ? lifecycle_->stop() : lifecycle_->stop_at_once();
  };
  on(SIGTERM, stop);
  on(SIGINT, stop);
  on(SIGHUP, [this] { lifecycle_->reload([](const std::string&) {}); });
  on(SIGUSR2, [this] { lifecycle_->upgrade([](const std::string&) {}); });
  on(SIGUSR1, [this] { carry_out(*this, Json::array({"reopen"}), [](const Json&) {}); });
}

void Gateway::run() {
  log::info("eppgate {} is starting as process {}, with {} worker{}", version(), getpid(), workers_->size(),
            workers_->size() == 1 ? "" : "s");
  if (!loop_->write_batcher().has_io_uring()) log::info("io_uring is not available, so each write takes a system call");
  if (fleet_worker_) fleet_worker_->start();
  loop_->read_clock();
  lifecycle_->begin();
  loop_->run();
  log::info("eppgate has stopped");
}

void Gateway::request_stop() {
  loop_->post([this] { lifecycle_->stop(); });
}

std::shared_ptr<const Snapshot> Gateway::load_next_snapshot() {
  return load_snapshot(options_.file, options_.make_chain, shared_->ledger, snapshot().get());
}

std::shared_ptr<const Snapshot> Gateway::snapshot() const {
  const std::scoped_lock lock(snapshot_mutex_);
  return snapshot_;
}

std::string Gateway::unreadiness() const {
  if (lifecycle_->is_draining()) return "draining";
  if (shared_->greeter.version() == 0) return "no backend has greeted yet";
  const auto current = snapshot();
  const auto now = std::chrono::steady_clock::now();
  const auto can_serve = [now](const auto& pool) {
    return pool->is_registry() && (pool->has_backend_up() || pool->paused(now));
  };
  return std::ranges::any_of(current->config->topology->pools(), can_serve) ? "" : "no backend is up";
}

telemetry::Totals Gateway::totals() const {
  telemetry::Totals sums = counts({});
  add_current_state(*this, sums);
  return sums;
}

telemetry::Totals Gateway::counts(telemetry::Families families) const {
  telemetry::Totals sums;
  shard_.add_to(sums, families);
  workers_->add_counts_to(sums, families);
  mirror_shard_.add_to(sums, families);
  add_shared_counts(*this, sums, families);
  if (const Predecessor* predecessor = lifecycle_->predecessor()) predecessor->add_to(sums, families);
  return sums;
}

std::vector<int> Gateway::old_processes() const {
  const Predecessor* predecessor = lifecycle_->predecessor();
  return predecessor != nullptr ? predecessor->processes() : std::vector<int>();
}

const policy::Fleet* Gateway::fleet() const { return fleet_worker_ ? &fleet_worker_->fleet() : nullptr; }

const Sockets& Gateway::sockets() const { return endpoints_->sockets(); }

void Gateway::apply(const std::shared_ptr<const Snapshot>& next) {
  Sockets next_sockets = configure(next, lifecycle_->is_replaced() ? nullptr : &sockets());
  if (fleet_worker_) fleet_worker_->update(next);
  workers_->update(next);
  endpoints_->replace(std::move(next_sockets));
}

// Whatever can fail comes first.
Sockets Gateway::configure(const std::shared_ptr<const Snapshot>& next, const Sockets* available) {
  const config::Settings& settings = next->settings();
  core::Descriptor audit_file;
  if (settings.audit.path.given()) audit_file = telemetry::AuditLog::open_file(settings.audit.path.path);
  Sockets next_sockets = available != nullptr ? Sockets(settings, *available) : Sockets();
  if (!mirror_worker_ && std::ranges::any_of(next->config->topology->pools(), &upstream::Pool::is_mirror))
    mirror_worker_ = std::make_unique<MirrorWorker>(*shared_, *abandoned_, mirror_shard_, next);

  log::configure(static_cast<log::Level>(settings.log.level),
                 settings.log.json ? log::Format::json : log::Format::text);
  for (const std::string& warning : next->warnings) {
    if (available != nullptr) log::warning("{}", warning);  // or else the successor has logged it
  }
  if (audit_file) shared_->audit.write_to(std::move(audit_file));
  {
    const std::scoped_lock lock(snapshot_mutex_);
    snapshot_ = next;
  }
  revision_.add();
  if (mirror_worker_) mirror_worker_->update(next);
  backend_watch_->update(next);
  limit_sharing_->update(next->config->topology);
  return next_sockets;
}

void Gateway::hold_until_applied(const std::shared_ptr<void>& token) {
  workers_->post_to_all([token](Worker&) {});
  if (mirror_worker_) mirror_worker_->post([token](mirror::Mirrors&) {});
}

void Gateway::count_reload(bool has_succeeded) {
  shard_.value(telemetry::kReloads, {has_succeeded ? "success" : "failure"}).add();
}

void Gateway::reopen_audit_log() {
  const config::File& file = snapshot_->settings().audit.path;
  if (file.given()) shared_->audit.write_to(telemetry::AuditLog::open_file(file.path));
}

}  // namespace eppgate::server
