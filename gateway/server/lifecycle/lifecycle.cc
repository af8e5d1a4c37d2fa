#include "gateway/server/lifecycle/lifecycle.h"

#include <algorithm>
#include <utility>

#include "gateway/core/invariant.h"
#include "gateway/server/endpoints.h"
#include "gateway/server/gateway.h"
#include "gateway/server/lifecycle/service_manager.h"
#include "gateway/server/mirror_worker.h"
#include "gateway/server/workers.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kTickWhileChanging = 10ms;
constexpr core::Duration kMirrorsAtStop = 5s;
constexpr core::Duration kMirrorsAfterUpgrade = 60s;

std::unique_ptr<Predecessor> meet_predecessor(Gateway& gateway, core::Descriptor link_socket) {
  if (!link_socket) return nullptr;
  return std::make_unique<Predecessor>(gateway.loop(), std::move(link_socket), gateway.shared(),
                                       gateway.limit_sharing(), gateway.timeline(),
                                       gateway.snapshot()->settings().sessions.upgrade_time);
}

void refuse_upgrade(const std::string& error, const Completion& verdict) {
  log::error("upgrade failed, and this process serves on: {}", error);
  verdict(error);
}

}  // namespace

Lifecycle::Lifecycle(Gateway& gateway, core::Descriptor line_to_predecessor, core::Descriptor link_socket)
    : Task(gateway.loop().scheduler()),
      gateway_(gateway),
      predecessor_(meet_predecessor(gateway, std::move(link_socket))),
      startup_(gateway, predecessor_.get(), std::move(line_to_predecessor)),
      reloader_(
          scheduler(), [&gateway] { return gateway.load_next_snapshot(); },
          std::bind_front(&Lifecycle::finish_reload, this)) {}

bool Lifecycle::is_in(std::initializer_list<Phase> phases) const {
  return std::ranges::count(phases, phase_.load()) != 0;
}

void Lifecycle::enter(Phase next) {
  EPPGATE_INVARIANT(may_follow(phase_, next));
  phase_ = next;
}

void Lifecycle::check_invariants() const {
  EPPGATE_INVARIANT(drain_.has_value() == is_draining());
  EPPGATE_INVARIANT((replaced_at_ != core::kNever) == is_replaced());
  EPPGATE_INVARIANT(phase_ == Phase::stopping || (successor_ != nullptr) == (phase_ == Phase::upgrading));
  EPPGATE_INVARIANT(!successor_feed_ || successor_ || is_replaced());
}

void Lifecycle::begin() {
  startup_.begin(now());
  start_if_ready();
  wake();
}

void Lifecycle::start_if_ready() {
  if (phase_ != Phase::starting || !startup_.may_serve(now())) return;
  enter(Phase::serving);
  gateway_.endpoints().start_accepting();
  startup_.report_ready();
}

void Lifecycle::finish_reload(const std::shared_ptr<const Snapshot>& next, std::string error, Completion verdict) {
  if (successor_ && !is_replaced() && !successors_file_) {
    successors_file_ = {next, error};
    return verdict("the gateway is being replaced");
  }
  if (is_in({Phase::upgrading, Phase::cancelled, Phase::stopping})) error = "the gateway is stopping or being replaced";
  if (error.empty()) error = apply(next);
  if (!is_replaced()) {
    gateway_.count_reload(error.empty());
    error.empty() ? log::info("reloaded; this is revision {}", gateway_.revision())
                  : log::error("reload refused, and nothing has changed: {}", error);
  } else if (!error.empty()) {
    log::warning("the old process {} cannot apply the configuration, so it drains: {}", getpid(), error);
    retire();
  }
  // The verdict waits for the workers and older processes, so that whoever hears it can rely on the new configuration.
  const std::shared_ptr<void> all_applied(
      nullptr, [mailbox = scheduler().mailbox(), verdict = std::move(verdict), error](void*) {
        mailbox->post([verdict, error] { verdict(error); });
      });
  gateway_.hold_until_applied(all_applied);
  if (predecessor_ && (error.empty() || is_replaced())) predecessor_->ask({"reload"}, [all_applied](const Json&) {});
}

// Returns the error, if there is one.
std::string Lifecycle::apply(const std::shared_ptr<const Snapshot>& next) {
  const config::Settings& settings = next->settings();
  const bool needs_upgrade =
      settings.workers != gateway_.workers().size() || settings.cluster != gateway_.snapshot()->settings().cluster;
  if (needs_upgrade && !is_replaced()) return "workers and cluster cannot change in a reload; use eppgate ctl upgrade";
  try {
    gateway_.apply(next);
  } catch (const std::runtime_error& failure) {
    return failure.what();
  }
  upgrade_time_ = settings.sessions.upgrade_time;
  return {};
}

void Lifecycle::upgrade(const Completion& verdict) {
  if (gateway_.command_line().empty()) return refuse_upgrade("only eppgate serve can be upgraded", verdict);
  if (phase_ != Phase::serving)
    return refuse_upgrade("the gateway is starting, stopping or already being replaced", verdict);
  if (is_main_process_of_container()) {
    return refuse_upgrade(
        "this is the main process of its container, which would end with it; replace the container instead", verdict);
  }
  enter(Phase::upgrading);
  try {
    successor_ = std::make_unique<Successor>(
        gateway_.loop(), gateway_.command_line(), gateway_.sockets(), *gateway_.snapshot()->config->topology,
        [this, verdict](const std::string& error) { finish_upgrade(error, verdict); });
    successor_feed_ = std::make_unique<SuccessorFeed>(gateway_, successor_->take_link_socket());
    successors_file_.reset();
    reload([](const std::string&) {});
  } catch (const std::system_error& error) {
    finish_upgrade(error.what(), verdict);
  }
}

void Lifecycle::finish_upgrade(const std::string& error, const Completion& verdict) {
  error.empty() ? hand_over() : successor_feed_.reset();
  successor_.reset();
  if (phase_ == Phase::upgrading) enter(Phase::serving);
  error.empty() ? verdict(error) : refuse_upgrade(error, verdict);
}

void Lifecycle::hand_over() {
  enter(is_stopping() ? Phase::stopping_replaced : Phase::replaced);
  notify_service_manager("MAINPID=" + std::to_string(successor_->pid()));
  replaced_at_ = now();
  upgrade_time_ = successor_feed_->upgrade_time().value_or(0s);
  log::info("process {} has taken over, and process {} {}", successor_->pid(), getpid(), describe_retirement());
  gateway_.endpoints().hand_over();
  gateway_.workers().drain_https();
  wake();
  if (upgrade_time_ <= 0s) {
    gateway_.workers().end_paused_sessions();
    retire();
  } else if (const auto file = std::exchange(successors_file_, {})) {
    // The new process may have started from a file in which someone has lost their access.
    finish_reload(file->snapshot, file->error, [](const std::string&) {});
  }
}

std::string Lifecycle::describe_retirement() const {
  return upgrade_time_ > 0s && !is_draining() ? "keeps its sessions for up to " + config::text_of(upgrade_time_)
                                              : "is draining";
}

void Lifecycle::retire() {
  if (phase_ != Phase::replaced) return;
  enter(Phase::retiring);
  begin_drain();
}

void Lifecycle::stop() {
  if (successor_) successor_->abandon();
  if (predecessor_ && has_served()) predecessor_->stop(false);
  if (is_stopping()) return;
  if (is_replaced()) {
    enter(Phase::stopping_replaced);
  } else if (has_served()) {
    enter(Phase::stopping);
    notify_service_manager("STOPPING=1");
  } else {
    enter(Phase::cancelled);
  }
  if (!drain_) begin_drain();
}

void Lifecycle::stop_at_once() {
  if (predecessor_ && has_served()) predecessor_->stop(true);
  gateway_.loop().post([this] { gateway_.loop().stop(); });  // once that message has left
}

void Lifecycle::begin_drain() {
  gateway_.endpoints().close_listeners();
  const std::size_t count = gateway_.workers().connections();
  const core::Duration spread = drain_.emplace(gateway_.snapshot()->settings(), count, now()).spread();
  log::info("draining {} connections over {}; another signal stops at once", count, config::text_of(spread));
  gateway_.workers().drain(spread);
  wake();
}

void Lifecycle::continue_draining(Drain& drain) {
  drain.allow_for_pauses(*gateway_.snapshot()->config, now());
  if (drain.take_last_call(now())) gateway_.workers().end_sessions();
  const bool is_overdue = drain.is_overdue(now());
  // Older processes are reached only through this one, and systemd kills them once the newest has exited.
  const bool gives_up_on_predecessor = is_stopping() && has_silent_predecessor() && is_overdue;
  if (has_served() && predecessor_ && predecessor_->is_running() && !gives_up_on_predecessor) return;
  // Nobody waits for a process that has been replaced, so it has time to outlast an outage.
  const AbandonedSessions& abandoned = gateway_.abandoned_sessions();
  const bool has_logged_out = phase_ == Phase::stopping ? abandoned.is_settled() : abandoned.empty();
  const bool have_workers_drained = gateway_.workers().are_drained();
  MirrorWorker* mirrors = gateway_.mirror_worker();
  if (have_workers_drained && mirrors != nullptr) mirrors->drain(is_stopping() ? kMirrorsAtStop : kMirrorsAfterUpgrade);
  const bool have_mirrors_drained = mirrors == nullptr || mirrors->is_drained();
  const bool has_drained =
      have_workers_drained && have_mirrors_drained && !gateway_.loop().has_closing_streams() && has_logged_out;
  if (has_drained && successor_feed_ && !successor_) {
    successor_feed_->report();
    successor_feed_.reset();  // its stream closes once that has left
  } else if (has_drained || (is_overdue && (!have_workers_drained || have_mirrors_drained))) {
    gateway_.loop().stop();
  }
}

void Lifecycle::run() {
  check_invariants();
  gateway_.shared().accounts.sweep(now());
  start_if_ready();
  if (has_served() && !is_replaced() && now() >= next_sample_at_) {
    gateway_.timeline().add(scheduler().wall(), gateway_.counts(Timeline::kFamilies));
    next_sample_at_ = now() + Timeline::kInterval;
  }
  // Without a successor, nobody could see or end this process's sessions.
  if (is_replaced() && successor_feed_ && !successor_feed_->upgrade_time()) {
    successor_feed_.reset();
    stop();
  }
  if (is_replaced() && (now() >= replaced_at_ + upgrade_time_ || gateway_.workers().connections() == 0)) retire();
  if (drain_) continue_draining(*drain_);
  const core::Time soon = now() + kTickWhileChanging;
  wake_by(is_in({Phase::serving, Phase::upgrading}) ? std::max(next_sample_at_, soon) : soon);
}

}  // namespace eppgate::server
