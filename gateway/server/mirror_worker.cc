#include "gateway/server/mirror_worker.h"

#include <unistd.h>

#include "gateway/mirror/mirrors.h"
#include "gateway/server/lifecycle/signals.h"
#include "gateway/session/shared_state.h"

namespace eppgate::server {
namespace {

constexpr int kMirrorNiceness = 5;
constexpr core::Duration kUsualMirrorDrain = std::chrono::seconds(1);
constexpr core::Duration kTimeForMirrorLogouts = std::chrono::seconds(1);
constexpr core::Duration kBetweenDrainLooks = std::chrono::milliseconds(5);

}  // namespace

MirrorWorker::MirrorWorker(session::SharedState& shared, AbandonedSessions& abandoned, telemetry::Shard& shard,
                           std::shared_ptr<const Snapshot> snapshot)
    : snapshot_(std::move(snapshot)),
      dialer_(loop_, abandoned, snapshot_),
      mirrors_(std::make_unique<mirror::Mirrors>(loop_.scheduler(), dialer_, shared.accounts, shard, shared.copies)),
      drain_watch_(loop_.scheduler(), [this] { look_at_drain(); }) {
  mirrors_->update(snapshot_->config->topology, {snapshot_->config, &snapshot_->config->mirrors});
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "eppgate-mirror");
    mask_control_signals(SIG_BLOCK);
    [[maybe_unused]] const int niceness = nice(kMirrorNiceness);
    loop_.run();
  });
}

MirrorWorker::~MirrorWorker() {
  loop_.post([this] { loop_.stop(); });
  thread_.join();
}

void MirrorWorker::post(std::function<void(mirror::Mirrors&)> job) {
  loop_.post([this, job = std::move(job)] { job(*mirrors_); });
}

void MirrorWorker::update(std::shared_ptr<const Snapshot> snapshot) {
  loop_.post([this, next = std::move(snapshot)] {
    snapshot_ = next;
    dialer_.update(next);
    mirrors_->update(next->config->topology, {next->config, &next->config->mirrors});
    if (drain_deadline_ != core::kNever) shorten_drain();
  });
}

void MirrorWorker::drain(core::Duration timeout) {
  if (timeout >= drain_timeout_.load()) return;
  drain_timeout_ = timeout;
  loop_.post([this] { shorten_drain(); });
}

void MirrorWorker::shorten_drain() {
  const auto gets_transforms = [](const config::Pool& pool) { return pool.mirror.copies_transforms; };
  const bool has_transforms = std::ranges::any_of(snapshot_->settings().pools, gets_transforms);
  const core::Duration timeout = has_transforms ? drain_timeout_.load() : kUsualMirrorDrain;
  drain_deadline_ = std::min(drain_deadline_, drain_watch_.now() + timeout);
  drain_watch_.wake();
}

void MirrorWorker::look_at_drain() {
  const auto is_idle = [](const auto& pool) { return pool->state->backlog.copies == 0; };
  const bool is_overdue = drain_watch_.now() >= drain_deadline_;
  if (is_overdue) mirrors_->give_up();
  if (is_overdue || std::ranges::all_of(snapshot_->config->topology->pools(), is_idle)) mirrors_->pools().drain();
  const bool has_logged_out = mirrors_->pools().draining() && mirrors_->pools().link_pools() == 0;
  is_drained_ = has_logged_out || drain_watch_.now() >= drain_deadline_ + kTimeForMirrorLogouts;
  if (!is_drained_) drain_watch_.wake_by(drain_watch_.now() + kBetweenDrainLooks);
}

}  // namespace eppgate::server
