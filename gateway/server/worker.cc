#include "gateway/server/worker.h"

#include <algorithm>
#include <utility>

#include "gateway/dialect/draft_2001.h"
#include "gateway/downstream/framed_downstream.h"
#include "gateway/https/wrong_port.h"
#include "gateway/telemetry/families.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kTick = 250ms;
constexpr core::Duration kDrainingTick = 10ms;
constexpr int kNewcomersPerTurn = 8;

}  // namespace

Worker::Worker(session::SharedState& shared, AbandonedSessions& abandoned, https::SessionIndex& cookies,
               std::shared_ptr<const Snapshot> snapshot)
    : snapshot_(std::move(snapshot)),
      dialer_(loop_, abandoned, snapshot_),
      context_(loop_.scheduler(), dialer_, shared, shard_, snapshot_->config),
      https_sessions_(context_, cookies),
      lag_(shard_.histogram(telemetry::kLoopLag)),
      next_tick_(loop_.scheduler().now()),
      ticker_(loop_.scheduler(), [this] { tick(); }) {
  ticker_.wake();
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "eppgate-worker");
    loop_.run();
  });
}

Worker::~Worker() {
  loop_.post([this] { loop_.stop(); });
  thread_.join();
}

void Worker::post(std::function<void(Worker&)> job) {
  loop_.post([this, job = std::move(job)] { job(*this); });
}

void Worker::take(Admitted connection) {
  ++load_;
  loop_.post([this, admitted = std::make_shared<Admitted>(std::move(connection))] {
    newcomers_.push_back(std::move(*admitted));
    if (newcomers_.size() == 1) loop_.post([this] { start_newcomers(); });
  });
}

// A few in each turn of the loop, so that a crowd does not hold up the sessions that are there.
void Worker::start_newcomers() {
  for (int i = 0; i < kNewcomersPerTurn && !newcomers_.empty(); ++i) {
    start(newcomers_.front());
    newcomers_.pop_front();
  }
  if (!newcomers_.empty()) loop_.post([this] { start_newcomers(); });
}

void Worker::start(Admitted& admitted) {
  const auto connection = connections_.emplace(connections_.end());
  connection->permits = std::move(admitted.permits);
  connection->open = &shard_.value(telemetry::kConnections, {admitted.listener});
  connection->open->add();
  const config::Listener* listener = snapshot_->config->listener(admitted.listener);
  if (listener == nullptr) return close(connection);
  connection->pending =
      std::make_unique<PendingConnection>(loop_, context_, snapshot_, *listener, std::move(admitted.socket),
                                          [this, connection](PendingConnection& pending) {
                                            pending.succeeded() ? begin_session(connection) : close(connection);
                                          });
}

void Worker::begin_session(Connections::iterator connection) {
  const std::unique_ptr<PendingConnection> pending = std::move(connection->pending);
  std::unique_ptr<core::ByteStream> stream = pending->take_stream();
  if (pending->listener.transport == config::Transport::https) {
    connection->https = std::make_unique<https::ClientConnection>(
        https_sessions_, std::move(stream), std::move(pending->peer), pending->listener.name,
        std::move(pending->login_permit), [this, connection] { close(connection); });
    return;
  }
  if (pending->peer.offers_http) stream = https::watch_for_http(loop_.scheduler(), std::move(stream));
  std::unique_ptr<downstream::Downstream> client;
  if (pending->listener.dialect == config::Dialect::draft_2001) {
    client =
        std::make_unique<dialect::Draft2001Downstream>(std::move(stream), snapshot_->settings().validation.envelope);
  } else {
    client = std::make_unique<downstream::FramedDownstream>(std::move(stream));
  }
  connection->session =
      std::make_unique<session::Session>(context_, std::move(client), std::move(pending->peer), pending->listener.name,
                                         std::move(pending->login_permit), [this, connection] { close(connection); });
  if (drain_until_) connection->session->retire(*drain_until_, session::CloseReason::drain);
  if (ends_new_sessions_) connection->session->end(session::CloseReason::drain);
}

void Worker::close(Connections::iterator connection) {
  connection->open->add(-1);
  connections_.erase(connection);
  --load_;
}

void Worker::update(std::shared_ptr<const Snapshot> snapshot) {
  snapshot_ = std::move(snapshot);
  dialer_.update(snapshot_);
  context_.update(snapshot_->config);
  for_each_session([](session::Session& session) { session.on_reload(); });
}

void Worker::drain(core::Duration spread) {
  core::Time when = loop_.scheduler().now();
  drain_until_ = when + spread;
  const core::Duration step = spread / static_cast<std::int64_t>(connections_.size() + 1);
  for (const Connection& connection : connections_) {
    if (connection.session) connection.session->retire(std::exchange(when, when + step), session::CloseReason::drain);
  }
  drain_https();
  context_.pools.drain();
  ticker_.wake();
}

void Worker::drain_https() {
  https_sessions_.drain();
  for (const Connection& connection : connections_) {
    if (connection.https) connection.https->wake();
  }
}

void Worker::end_paused_sessions() {
  const auto is_paused = [this](const auto& pool) {
    return !pool->is_mirror() && pool->paused(loop_.scheduler().now());
  };
  if (std::ranges::any_of(snapshot_->config->topology->pools(), is_paused)) end_sessions();
}

void Worker::end_sessions() {
  ends_new_sessions_ = true;
  for_each_session([](session::Session& session) { session.end(session::CloseReason::drain); });
}

void Worker::for_each_session(const std::function<void(session::Session&)>& visit) {
  for (const Connection& connection : connections_) {
    if (connection.session) visit(*connection.session);
  }
  https_sessions_.for_each(visit);
}

void Worker::tick() {
  const core::Time now = loop_.scheduler().now();
  if (now >= next_tick_) {
    lag_.observe(now - next_tick_);
    next_tick_ = now + kTick;
  }
  drained_ = drain_until_ && load_ == 0 && https_sessions_.empty() && context_.pools.link_pools() == 0 &&
             !loop_.has_closing_streams();
  ticker_.wake_by(drain_until_ ? now + kDrainingTick : next_tick_);
}

}  // namespace eppgate::server
