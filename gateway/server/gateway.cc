#include "gateway/server/gateway.h"

#include <algorithm>
#include <csignal>
#include <utility>

#include "gateway/server/admin/control.h"
#include "gateway/server/admin/scrape.h"
#include "gateway/server/lifecycle/holds.h"
#include "gateway/server/lifecycle/service_manager.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;
using Purpose = Sockets::Socket::Purpose;

constexpr core::Duration kWaitForRedis = 3s;

std::shared_ptr<core::Descriptor> only_socket(const Sockets& sockets, Purpose purpose) {
  const auto found = sockets.of(purpose);
  return found.empty() ? nullptr : found[0]->descriptor;
}

}  // namespace

Gateway::Gateway(Options options)
    : options_(std::move(options)),
      line_to_predecessor_(Successor::line_to_predecessor()),
      ledger_socket_(Successor::ledger_socket_to_predecessor()),
      inherited_holds_(inherited_holds()),
      sockets_(Sockets::inherited()),
      revision_(shard_.value(telemetry::kConfigurationRevision)),
      snapshot_(load_snapshot(options_.file, options_.make_chain, shared_.ledger)),
      dialer_(loop_, abandoned_, snapshot_),
      prober_(loop_.scheduler(), dialer_, shared_.greeter),
      resolver_(loop_, [this] { prober_.update(snapshot_->rules->topology); }),
      sweeper_(loop_, abandoned_),
      ticker_(loop_.scheduler(), [this] { tick(); }),
      reloader_(
          loop_.scheduler(),
          [this] { return load_snapshot(options_.file, options_.make_chain, shared_.ledger, snapshot().get()); },
          std::bind_front(&Gateway::finish_reload, this)) {
  const config::Settings& settings = snapshot_->settings();
  for (const int number : {SIGTERM, SIGINT})
    signals_.emplace_back(loop_, number, [this] { draining_ ? loop_.stop() : drain(); });
  signals_.emplace_back(loop_, SIGHUP, [this] { reload([](const std::string&) {}); });
  signals_.emplace_back(loop_, SIGUSR2, [this] { upgrade([](const std::string&) {}); });
  signals_.emplace_back(loop_, SIGUSR1, [this] {
    try {
      reopen_audit_log();
    } catch (const std::system_error& error) {
      log::error("keeping the audit log's old file: {}", std::string_view(error.what()));
    }
  });
  net::raise_file_limit();
  restore_holds(inherited_holds_, *snapshot_->rules->topology);
  apply(snapshot_);
  if (settings.cluster) {
    redis_ = std::make_unique<net::Redis>(loop_, *settings.cluster, policy::Fleet::check_command(*settings.cluster));
    redis_->set_tls(snapshot_->redis_tls);
    fleet_ =
        std::make_unique<policy::Fleet>(loop_.scheduler(), *redis_, *settings.cluster, shared_.ledger, shared_.caps);
    turn_sharing_ = std::make_unique<TurnSharing>(*fleet_);
    turn_sharing_->update(snapshot_->rules->topology);
  }
  if (ledger_socket_)
    ledger_link_ =
        std::make_unique<LedgerLink>(loop_, std::move(ledger_socket_), shared_.ledger, LedgerLink::End::new_process);
  for (std::size_t i = 0; i < settings.workers; ++i)
    workers_.push_back(std::make_unique<Worker>(shared_, abandoned_, snapshot_));
  for (const char* result : {"success", "failure"}) shard_.value(telemetry::kReloads, {result});
  admin_ = std::make_unique<Admin>(
      AdminPages{[this] { return telemetry::expose(totals()); }, [this] { return unreadiness(); }});
  control_ = std::make_unique<Control>(*this);
  ticker_.wake();
}

Gateway::~Gateway() {
  if (accepting_) remove_control_socket({});
}

void Gateway::run() {
  log::info("eppgate {} is starting as process {}, with {} worker{}", version(), getpid(), workers_.size(),
            workers_.size() == 1 ? "" : "s");
  if (!loop_.sender().has_io_uring()) log::info("io_uring is not available, so each write takes a system call");
  loop_.read_clock();
  redis_awaited_until_ = ticker_.now() + kWaitForRedis;
  if (may_start()) start();
  loop_.run();
  log::info("eppgate has stopped");
}

// Limits must hold from the first command, and a predecessor serves on until we can.
bool Gateway::may_start() const {
  if (has_started_ || draining_) return false;
  if (fleet_ && !fleet_->has_loaded_blocks() && ticker_.now() < redis_awaited_until_) return false;
  if (ledger_link_ && !ledger_link_->has_caught_up()) return false;
  return !line_to_predecessor_ || shared_.greeter.version() != 0;
}

void Gateway::start() {
  has_started_ = true;
  if (fleet_ && !fleet_->has_loaded_blocks())
    log::warning("starting without Redis, after waiting {} for it", config::text_of(kWaitForRedis));
  start_accepting();
  announce({});
  line_to_predecessor_ ? Successor::report_ready(std::move(line_to_predecessor_)) : notify_service_manager("READY=1");
}

std::shared_ptr<const Snapshot> Gateway::snapshot() const {
  const std::scoped_lock lock(snapshot_mutex_);
  return snapshot_;
}

std::string Gateway::unreadiness() const {
  if (draining_) return "draining";
  if (shared_.greeter.version() == 0) return "no backend has greeted yet";
  const auto current = snapshot();
  const auto now = std::chrono::steady_clock::now();
  const auto can_serve = [now](const auto& pool) {
    return !pool->is_replica() && (pool->has_backend_up() || pool->paused(now));
  };
  return std::ranges::any_of(current->rules->topology->pools(), can_serve) ? "" : "no backend is up";
}

telemetry::Totals Gateway::totals() const {
  telemetry::Totals sums;
  shard_.add_to(sums);
  for (const auto& worker : workers_) worker->shard().add_to(sums);
  add_current_state(*this, shared_, sums);
  return sums;
}

void Gateway::finish_reload(const std::shared_ptr<const Snapshot>& next, std::string error, Verdict verdict) {
  if (draining_ || successor_) error = "the gateway is stopping or being replaced";
  if (error.empty() &&
      (next->settings().workers != workers_.size() || next->settings().cluster != snapshot_->settings().cluster)) {
    error = "workers and cluster cannot change in a reload; use eppgate ctl upgrade";
  }
  try {
    if (error.empty()) apply(next);
  } catch (const std::runtime_error& failure) {
    error = failure.what();
  }
  shard_.value(telemetry::kReloads, {error.empty() ? "success" : "failure"}).add();
  if (error.empty()) {
    log::info("reloaded; this is revision {}", revision());
  } else {
    log::error("reload refused, and nothing has changed: {}", error);
  }
  // The verdict waits for the workers, so that whoever hears it can rely on the new configuration.
  const std::shared_ptr<void> all_applied(
      nullptr, [mailbox = loop_.scheduler().mailbox(), verdict = std::move(verdict), error](void*) {
        mailbox->post([verdict, error] { verdict(error); });
      });
  for (const auto& worker : workers_) worker->post([all_applied](Worker&) {});
}

// Whatever can fail comes first.
void Gateway::apply(const std::shared_ptr<const Snapshot>& next) {
  const config::Settings& settings = next->settings();
  core::Descriptor audit_file;
  if (settings.audit.path.given()) audit_file = telemetry::AuditLog::open_file(settings.audit.path.path);
  Sockets sockets(settings, sockets_);

  log::configure(static_cast<log::Level>(settings.log.level),
                 settings.log.json ? log::Format::json : log::Format::text);
  for (const std::string& warning : next->warnings) log::warning("{}", warning);
  if (audit_file) shared_.audit.write_to(std::move(audit_file));
  {
    const std::scoped_lock lock(snapshot_mutex_);
    snapshot_ = next;
  }
  revision_.add();
  dialer_.update(next);
  if (redis_) redis_->set_tls(next->redis_tls);
  if (turn_sharing_) turn_sharing_->update(next->rules->topology);
  sweeper_.update(next);
  resolver_.update(next->rules->topology);
  prober_.update(next->rules->topology);
  for (const auto& pool : next->rules->topology->pools())
    pool->state->fair_queue.set_limit(pool->settings.max_in_flight);
  for (const auto& worker : workers_) worker->post([next](Worker& self) { self.update(next); });
  acceptors_.clear();
  if (accepting_) remove_control_socket(sockets);
  const Sockets before = std::exchange(sockets_, std::move(sockets));
  if (!accepting_) return;
  start_accepting();
  announce(before);
}

void Gateway::announce(const Sockets& before) const {
  for (const auto& [key, socket] : sockets_.all()) {
    if (before.all().contains(key)) continue;
    if (socket.purpose == Purpose::registrars)
      log::info("listener {}: listening on {}", socket.listener, socket.address);
    if (socket.purpose == Purpose::admin) log::info("admin: listening on {}", socket.address);
  }
}

void Gateway::start_accepting() {
  accepting_ = true;
  for (const Sockets::Socket* socket : sockets_.of(Purpose::registrars)) {
    net::detect_vanished_peers(*socket->descriptor);
    acceptors_.emplace_back(
        loop_, socket->descriptor->get(),
        [this, name = socket->listener](core::Descriptor connection) { accept(name, std::move(connection)); });
  }
  admin_->listen_on(only_socket(sockets_, Purpose::admin));
  control_->listen_on(only_socket(sockets_, Purpose::control));
}

void Gateway::accept(const std::string& listener, core::Descriptor socket) {
  const auto refuse = [&](const char* cause, std::string_view why) {
    shard_.value(telemetry::kRefusedConnections, {listener, cause}).add();
    log::warning("listener {}: refused a connection: {}", listener, why);
  };
  if (!socket) return refuse("resources", "the process is close to its limit on open files");
  Admitted admitted{std::move(socket), listener, {}};
  if (!admitted.permits.emplace_back(shared_.caps.take_local("total", snapshot_->settings().sessions.max_connections)))
    return refuse("gateway_full", "sessions.max_connections is reached");
  if (!admitted.permits.emplace_back(
          shared_.caps.take_local("listener:" + listener, snapshot_->rules->listener(listener)->max_connections))) {
    return refuse("listener_full", "its max_connections is reached");
  }
  (*std::ranges::min_element(workers_, {}, &Worker::load))->take(std::move(admitted));
}

void Gateway::remove_control_socket(const Sockets& kept) const {
  for (const auto& [key, socket] : sockets_.all()) {
    if (socket.purpose == Purpose::control && !kept.all().contains(key)) unlink(socket.address.c_str());
  }
}

void Gateway::reopen_audit_log() {
  const config::File& file = snapshot_->settings().audit.path;
  if (file.given()) shared_.audit.write_to(telemetry::AuditLog::open_file(file.path));
}

void Gateway::upgrade(const Verdict& verdict) {
  if (options_.command_line.empty()) return verdict("only eppgate serve can be upgraded");
  if (draining_ || successor_ || !accepting_)
    return verdict("the gateway is starting, stopping or already being replaced");
  const auto conclude = [this, verdict](const std::string& error) {
    if (error.empty()) {
      log::info("process {} has taken over", successor_->pid());
      notify_service_manager("MAINPID=" + std::to_string(successor_->pid()));
      accepting_ = false;
      admin_->listen_on(nullptr);
      control_->listen_on(nullptr);
      for (const auto& worker : workers_) worker->post([](Worker& self) { self.end_paused_sessions(); });
      drain();
    } else {
      log::error("upgrade failed, and this process serves on: {}", error);
    }
    successor_.reset();
    verdict(error);
  };
  try {
    successor_ =
        std::make_unique<Successor>(loop_, options_.command_line, sockets_, *snapshot_->rules->topology, conclude);
    ledger_link_.reset();  // to a predecessor that is still draining
    ledger_link_ = std::make_unique<LedgerLink>(loop_, successor_->take_ledger_socket(), shared_.ledger,
                                                LedgerLink::End::old_process);
  } catch (const std::system_error& error) {
    conclude(error.what());
  }
}

void Gateway::drain() {
  if (draining_.exchange(true)) return;
  if (accepting_) notify_service_manager("STOPPING=1");
  acceptors_.clear();
  for (const Sockets::Socket* socket : sockets_.of(Purpose::registrars)) *socket->descriptor = {};
  std::size_t connections = 0;
  for (const auto& worker : workers_) connections += worker->load();
  const core::Duration spread = drain_.emplace(snapshot_->settings(), connections, ticker_.now()).spread();
  log::info("draining {} connections over {}; another signal stops at once", connections, config::text_of(spread));
  for (const auto& worker : workers_) worker->post([spread](Worker& self) { self.drain(spread); });
  ticker_.wake();
}

void Gateway::tick() {
  shared_.accounts.sweep(ticker_.now());
  if (may_start()) start();
  if (drain_) {
    drain_->allow_for_pauses(*snapshot_->rules, ticker_.now());
    if (drain_->take_last_call(ticker_.now())) {
      for (const auto& worker : workers_) worker->post([](Worker& self) { self.end_sessions(); });
    }
    // Nobody waits for a process that has been replaced, so it has time to outlast an outage.
    const bool has_logged_out = accepting_ ? abandoned_.is_settled() : abandoned_.empty();
    const bool drained =
        std::ranges::all_of(workers_, &Worker::is_drained) && !loop_.has_closing_streams() && has_logged_out;
    if (drained && ledger_link_) {
      ledger_link_->send_changes();
      ledger_link_.reset();  // its stream closes once that has left
    } else if (drained || drain_->is_overdue(ticker_.now())) {
      loop_.stop();
    }
  }
  ticker_.wake_by(ticker_.now() + (draining_ || !has_started_ ? 10ms : 1000ms));
}

}  // namespace eppgate::server
