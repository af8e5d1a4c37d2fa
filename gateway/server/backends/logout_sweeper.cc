#include "gateway/server/backends/logout_sweeper.h"

#include <algorithm>
#include <utility>

#include "gateway/server/backends/http_endpoint.h"

namespace eppgate::server {
namespace {

constexpr core::Duration kSweepInterval = std::chrono::milliseconds(250);
constexpr core::Duration kLogoutTimeout = std::chrono::seconds(10);
constexpr std::size_t kLogoutsAtOnce = 16;

// Its own first, and then each of the others in turn. Null if none is up.
std::shared_ptr<upstream::Backend> backend_for(const AbandonedSessions::Entry& entry, const upstream::Pool& pool) {
  auto backends = pool.backends();
  std::erase_if(backends, [&](const auto& backend) {
    return backend->health.reachability() == upstream::BackendHealth::State::down || !entry.may_go_to(backend->title);
  });
  const auto own = std::ranges::find(backends, entry.backend, &upstream::Backend::title);
  const auto first = static_cast<std::size_t>(own - backends.begin());
  return backends.empty() ? nullptr : backends[(first + entry.attempts) % backends.size()];
}

}  // namespace

void LogoutSweeper::update(std::shared_ptr<const Snapshot> snapshot) {
  snapshot_ = std::move(snapshot);
  wake();
}

void LogoutSweeper::run() {
  for (auto& entry : sessions_.take_due(now(), 2 * kLogoutTimeout, kLogoutsAtOnce - calls_.size()))
    log_out(std::move(entry));
  const auto is_http = [](const config::Pool& pool) { return pool.protocol != config::Protocol::tcp; };
  if (std::ranges::any_of(snapshot_->settings().pools, is_http) || !sessions_.empty()) wake_by(now() + kSweepInterval);
}

void LogoutSweeper::log_out(AbandonedSessions::Entry entry) {
  const upstream::Pool* pool = snapshot_->config->topology->find(entry.pool);
  const bool is_http = pool != nullptr && pool->settings.protocol != config::Protocol::tcp;
  const auto backend = is_http ? backend_for(entry, *pool) : nullptr;
  if (!backend) return sessions_.note_logout(entry.id, {}, epp::Code::none, now());
  if (!http_) http_ = std::make_unique<net::HttpClient>(loop_);
  const HttpEndpoint endpoint(*snapshot_, *pool, *backend);
  net::HttpRequest request = endpoint.write_logout(entry.session, kLogoutTimeout);
  calls_.try_emplace(entry.id, *http_, std::move(request),
                     [this, entry, endpoint, backend](const net::HttpResponse& response) mutable {
                       sessions_.note_logout(entry.id, backend->title, endpoint.read_logout(response, entry.session),
                                             now());
                       calls_.erase(entry.id);
                       wake();
                     });
}

}  // namespace eppgate::server
