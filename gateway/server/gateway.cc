#include "gateway/server/gateway.h"

#include <algorithm>
#include <csignal>
#include <utility>

#include "gateway/server/admin/control.h"
#include "gateway/server/admin/scrape.h"
#include "gateway/server/admin/views.h"
#include "gateway/server/lifecycle/holds.h"
#include "gateway/server/lifecycle/service_manager.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;
using Purpose = Sockets::Socket::Purpose;

constexpr core::Duration kWaitForRedis = 3s;
constexpr core::Duration kPatienceWithPools = 2s;
constexpr core::Duration kMirrorsAtStop = 5s;
constexpr core::Duration kMirrorsAfterUpgrade = 60s;

std::shared_ptr<core::Descriptor> only_socket(const Sockets& sockets, Purpose purpose) {
  const auto found = sockets.of(purpose);
  return found.empty() ? nullptr : found[0]->descriptor;
}

}  // namespace

Gateway::Gateway(Options options)
    : options_(std::move(options)),
      line_to_predecessor_(Successor::line_to_predecessor()),
      link_socket_(Successor::link_socket_to_predecessor()),
      inherited_holds_(inherited_holds()),
      sockets_(Sockets::inherited()),
      revision_(shard_.value(telemetry::kConfigurationRevision)),
      snapshot_(load_snapshot(options_.file, options_.make_chain, shared_.ledger)),
      dialer_(loop_, abandoned_, snapshot_),
      prober_(loop_.scheduler(), dialer_, &shared_.greeter),
      mirror_worker_(shared_, abandoned_, snapshot_),
      resolver_(loop_,
                [this] {
                  prober_.update(snapshot_->config->topology);
                  mirror_worker_.update(snapshot_);
                }),
      sweeper_(loop_, abandoned_),
      limit_sharing_(loop_.scheduler(), shared_),
      listeners_(loop_, shared_, shard_,
                 [this](Admitted admitted) {
                   (*std::ranges::min_element(workers_, {}, &Worker::load))->take(std::move(admitted));
                 }),
      ticker_(loop_.scheduler(), [this] { tick(); }),
      reloader_(
          loop_.scheduler(),
          [this] { return load_snapshot(options_.file, options_.make_chain, shared_.ledger, snapshot().get()); },
          std::bind_front(&Gateway::finish_reload, this)) {
  const config::Settings& settings = snapshot_->settings();
  handle_signals();
  net::raise_file_limit();
  restore_holds(inherited_holds_, *snapshot_->config->topology);
  apply(snapshot_);
  if (settings.cluster) {
    redis_ = std::make_unique<net::Redis>(loop_, *settings.cluster, policy::Fleet::check_command(*settings.cluster));
    redis_->set_tls(snapshot_->redis_tls);
    fleet_ =
        std::make_unique<policy::Fleet>(loop_.scheduler(), *redis_, *settings.cluster, shared_.ledger, shared_.caps);
    turn_sharing_ = std::make_unique<TurnSharing>(*fleet_);
    turn_sharing_->update(snapshot_->config->topology);
    write_sharing_ = std::make_unique<WriteSharing>(*fleet_, shared_.accounts.recent_writes);
    write_sharing_->update(*snapshot_->config->topology);
  }
  if (link_socket_) {
    predecessor_ = std::make_unique<Predecessor>(loop_, std::move(link_socket_), shared_, limit_sharing_, timeline_,
                                                 settings.sessions.upgrade_time);
  }
  for (std::size_t i = 0; i < settings.workers; ++i)
    workers_.push_back(std::make_unique<Worker>(shared_, abandoned_, cookies_, snapshot_));
  for (const char* result : {"success", "failure"}) shard_.value(telemetry::kReloads, {result});
  admin_ = std::make_unique<Admin>(AdminPages{[this] { return telemetry::expose(totals()); },
                                              [this] { return unreadiness(); },
                                              [this] { return line_of(view_incidents(*this)); }});
  control_ = std::make_unique<Control>(*this);
  ticker_.wake();
}

Gateway::~Gateway() {
  if (accepting_) remove_control_socket({});
}

void Gateway::handle_signals() {
  for (const int number : {SIGTERM, SIGINT})
    signals_.emplace_back(loop_, number,
                          [this] { std::exchange(was_signalled_to_stop_, true) ? stop_at_once() : stop(); });
  signals_.emplace_back(loop_, SIGHUP, [this] { reload([](const std::string&) {}); });
  signals_.emplace_back(loop_, SIGUSR2, [this] { upgrade([](const std::string&) {}); });
  signals_.emplace_back(loop_, SIGUSR1, [this] { carry_out(*this, Json::array({"reopen"}), [](const Json&) {}); });
}

void Gateway::run() {
  log::info("eppgate {} is starting as process {}, with {} worker{}", version(), getpid(), workers_.size(),
            workers_.size() == 1 ? "" : "s");
  if (!loop_.write_batcher().has_io_uring()) log::info("io_uring is not available, so each write takes a system call");
  loop_.read_clock();
  run_at_ = ticker_.now();
  if (may_start()) start();
  loop_.run();
  log::info("eppgate has stopped");
}

// A pool that has not greeted is missing from our greeting, and sessions that begin meanwhile could not use its
// objects.
const upstream::Pool* Gateway::awaited_pool() const {
  if (!line_to_predecessor_) return nullptr;
  const auto is_down = [](const auto& backend) {
    return backend->health.reachability() == upstream::BackendHealth::State::down;
  };
  for (const auto& pool : snapshot_->config->topology->pools()) {
    // Release 1.0.0 does not say which are up.
    const bool was_up = predecessor_ ? std::ranges::count(predecessor_->pools_up(), pool->name()) != 0
                                     : !std::ranges::all_of(pool->backends(), is_down);
    if (was_up && !pool->is_mirror() && !pool->state->services()) return pool.get();
  }
  return nullptr;
}

// Limits must hold from the first command, and a predecessor serves on until we can.
bool Gateway::may_start() const {
  if (has_started_ || draining_) return false;
  if (fleet_ && !fleet_->has_loaded_blocks() && ticker_.now() < run_at_ + kWaitForRedis) return false;
  if (predecessor_ && !predecessor_->has_caught_up()) return false;
  return !line_to_predecessor_ || (shared_.greeter.version() != 0 && awaited_pool() == nullptr);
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
  for (const auto& worker : workers_) worker->shard().add_to(sums, families);
  mirror_worker_.shard().add_to(sums, families);
  add_shared_counts(*this, sums, families);
  if (predecessor_) predecessor_->add_to(sums, families);
  return sums;
}

std::vector<int> Gateway::old_processes() const {
  return predecessor_ ? predecessor_->processes() : std::vector<int>();
}

void Gateway::finish_reload(const std::shared_ptr<const Snapshot>& next, std::string error, Completion verdict) {
  if (successor_ && !replaced_at_ && !successors_configuration_) {
    successors_configuration_.emplace(next, error);
    return verdict("the gateway is being replaced");
  }
  if (!replaced_at_ && (draining_ || successor_)) error = "the gateway is stopping or being replaced";
  if (!replaced_at_ && error.empty() &&
      (next->settings().workers != workers_.size() || next->settings().cluster != snapshot_->settings().cluster)) {
    error = "workers and cluster cannot change in a reload; use eppgate ctl upgrade";
  }
  try {
    if (error.empty()) apply(next);
  } catch (const std::runtime_error& failure) {
    error = failure.what();
  }
  if (!replaced_at_) shard_.value(telemetry::kReloads, {error.empty() ? "success" : "failure"}).add();
  if (error.empty()) {
    if (!replaced_at_) log::info("reloaded; this is revision {}", revision());
  } else if (replaced_at_) {
    log::warning("the old process {} cannot apply the configuration, so it drains: {}", getpid(), error);
    drain();
  } else {
    log::error("reload refused, and nothing has changed: {}", error);
  }
  // The verdict waits for the workers and older processes, so that whoever hears it can rely on the new configuration.
  const std::shared_ptr<void> all_applied(
      nullptr, [mailbox = loop_.scheduler().mailbox(), verdict = std::move(verdict), error](void*) {
        mailbox->post([verdict, error] { verdict(error); });
      });
  for (const auto& worker : workers_) worker->post([all_applied](Worker&) {});
  mirror_worker_.post([all_applied](mirror::Mirrors&) {});
  if (predecessor_ && (error.empty() || replaced_at_)) predecessor_->ask({"reload"}, [all_applied](const Json&) {});
}

// Whatever can fail comes first.
void Gateway::apply(const std::shared_ptr<const Snapshot>& next) {
  const config::Settings& settings = next->settings();
  core::Descriptor audit_file;
  if (settings.audit.path.given()) audit_file = telemetry::AuditLog::open_file(settings.audit.path.path);
  Sockets sockets = replaced_at_ ? Sockets() : Sockets(settings, sockets_);
  const bool has_same_cluster = settings.cluster == snapshot_->settings().cluster;

  log::configure(static_cast<log::Level>(settings.log.level),
                 settings.log.json ? log::Format::json : log::Format::text);
  for (const std::string& warning : next->warnings) {
    if (!replaced_at_) log::warning("{}", warning);
  }
  if (audit_file) shared_.audit.write_to(std::move(audit_file));
  {
    const std::scoped_lock lock(snapshot_mutex_);
    snapshot_ = next;
  }
  revision_.add();
  dialer_.update(next);
  if (redis_ && has_same_cluster) redis_->set_tls(next->redis_tls);
  if (turn_sharing_) turn_sharing_->update(next->config->topology);
  if (write_sharing_) write_sharing_->update(*next->config->topology);
  mirror_worker_.update(next);
  sweeper_.update(next);
  resolver_.update(next->config->topology);
  prober_.update(next->config->topology);
  limit_sharing_.update(next->config->topology);
  upgrade_time_ = settings.sessions.upgrade_time;
  for (const auto& worker : workers_) worker->post([next](Worker& self) { self.update(next); });
  listeners_.stop();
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
  listeners_.accept_on(sockets_, snapshot_->config);
  admin_->listen_on(only_socket(sockets_, Purpose::admin));
  control_->listen_on(only_socket(sockets_, Purpose::control));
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

void Gateway::upgrade(const Completion& verdict) {
  const auto fail = [verdict](const std::string& error) {
    log::error("upgrade failed, and this process serves on: {}", error);
    verdict(error);
  };
  if (options_.command_line.empty()) return fail("only eppgate serve can be upgraded");
  if (draining_ || successor_ || !accepting_)
    return fail("the gateway is starting, stopping or already being replaced");
  if (is_main_process_of_container())
    return fail("this is the main process of its container, which would end with it; replace the container instead");
  const auto conclude = [this, verdict, fail](const std::string& error) {
    error.empty() ? hand_over() : successor_feed_.reset();
    successor_.reset();
    error.empty() ? verdict(error) : fail(error);
  };
  try {
    successor_ =
        std::make_unique<Successor>(loop_, options_.command_line, sockets_, *snapshot_->config->topology, conclude);
    successor_feed_ = std::make_unique<SuccessorFeed>(*this, successor_->take_link_socket());
    successors_configuration_.reset();
    reload([](const std::string&) {});
  } catch (const std::system_error& error) {
    conclude(error.what());
  }
}

void Gateway::hand_over() {
  notify_service_manager("MAINPID=" + std::to_string(successor_->pid()));
  accepting_ = false;
  replaced_at_ = ticker_.now();
  upgrade_time_ = successor_feed_->upgrade_time().value_or(0s);
  log::info("process {} has taken over, and process {} {}", successor_->pid(), getpid(), describe_retirement());
  listeners_.stop();
  admin_->listen_on(nullptr);
  control_->listen_on(nullptr);
  sockets_ = {};
  ticker_.wake();
  for (const auto& worker : workers_) worker->post([](Worker& self) { self.drain_https(); });
  // The new process may have started from a file in which someone has lost their access.
  if (upgrade_time_ > 0s) {
    if (const auto read = std::exchange(successors_configuration_, {}))
      finish_reload(read->first, read->second, [](const std::string&) {});
    return;
  }
  for (const auto& worker : workers_) worker->post([](Worker& self) { self.end_paused_sessions(); });
  drain();
}

std::string Gateway::describe_retirement() const {
  return upgrade_time_ > 0s && !draining_ ? "keeps its sessions for up to " + config::text_of(upgrade_time_)
                                          : "is draining";
}

void Gateway::stop() {
  is_stopping_ = true;
  if (successor_) successor_->abandon();
  if (predecessor_ && has_started_) predecessor_->stop(false);
  drain();
}

void Gateway::stop_at_once() {
  if (predecessor_ && has_started_) predecessor_->stop(true);
  loop_.post([this] { loop_.stop(); });  // once that message has left
}

std::size_t Gateway::connections() const {
  std::size_t count = 0;
  for (const auto& worker : workers_) count += worker->load();
  return count;
}

void Gateway::drain() {
  if (draining_.exchange(true)) return;
  if (accepting_) notify_service_manager("STOPPING=1");
  listeners_.stop();
  for (const Sockets::Socket* socket : sockets_.of(Purpose::registrars)) *socket->descriptor = {};
  const std::size_t count = connections();
  const core::Duration spread = drain_.emplace(snapshot_->settings(), count, ticker_.now()).spread();
  log::info("draining {} connections over {}; another signal stops at once", count, config::text_of(spread));
  for (const auto& worker : workers_) worker->post([spread](Worker& self) { self.drain(spread); });
  ticker_.wake();
}

void Gateway::continue_draining() {
  drain_->allow_for_pauses(*snapshot_->config, ticker_.now());
  if (drain_->take_last_call(ticker_.now())) {
    for (const auto& worker : workers_) worker->post([](Worker& self) { self.end_sessions(); });
  }
  // Older processes are reached only through this one, and systemd kills them once the newest has exited.
  const bool is_out_of_patience = is_stopping_ && has_silent_predecessor() && drain_->is_overdue(ticker_.now());
  if (has_started_ && predecessor_ && predecessor_->is_running() && !is_out_of_patience) return;
  // Nobody waits for a process that has been replaced, so it has time to outlast an outage.
  const bool has_logged_out = accepting_ ? abandoned_.is_settled() : abandoned_.empty();
  const bool have_workers_drained = std::ranges::all_of(workers_, &Worker::is_drained);
  if (have_workers_drained) mirror_worker_.drain(is_stopping_ ? kMirrorsAtStop : kMirrorsAfterUpgrade);
  const bool drained =
      have_workers_drained && mirror_worker_.is_drained() && !loop_.has_closing_streams() && has_logged_out;
  if (drained && successor_feed_ && !successor_) {
    successor_feed_->report();
    successor_feed_.reset();  // its stream closes once that has left
  } else if (drained || (drain_->is_overdue(ticker_.now()) && (!have_workers_drained || mirror_worker_.is_drained()))) {
    loop_.stop();
  }
}

void Gateway::tick() {
  const core::Time now = ticker_.now();
  shared_.accounts.sweep(now);
  if (may_start()) start();
  if (!has_named_awaited_pool_ && now >= run_at_ + kPatienceWithPools && awaited_pool() != nullptr) {
    has_named_awaited_pool_ = true;
    const std::string& name = awaited_pool()->name();
    log::warning({.pool = name}, "pool {}: the new process waits for its greeting before it takes over", name);
  }
  if (has_started_ && !replaced_at_ && now >= next_sample_at_) {
    timeline_.add(loop_.scheduler().wall(), counts(Timeline::kFamilies));
    next_sample_at_ = now + Timeline::kInterval;
  }
  // Without a successor, nobody could see or end this process's sessions.
  if (replaced_at_ && successor_feed_ && !successor_feed_->upgrade_time()) {
    successor_feed_.reset();
    stop();
  }
  if (replaced_at_ && (now >= *replaced_at_ + upgrade_time_ || connections() == 0)) drain();
  if (drain_) continue_draining();
  const bool is_changing = draining_ || !has_started_ || replaced_at_;
  ticker_.wake_by(is_changing ? now + 10ms : std::max(next_sample_at_, now + 10ms));
}

}  // namespace eppgate::server
