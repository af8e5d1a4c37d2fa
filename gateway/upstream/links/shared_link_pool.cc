#include "gateway/upstream/links/shared_link_pool.h"

#include <algorithm>
#include <utility>

#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

constexpr core::Duration kGrowthInterval = std::chrono::milliseconds(100);  // between looks for a free place

}  // namespace

SharedLinkPool::SharedLinkPool(PoolManager& pools, WorkerPool& pool, Identity identity)
    : LinkPool(pools, pool, std::move(identity)) {
  group_->link_pools.push_back(this);
}

SharedLinkPool::~SharedLinkPool() { std::erase(group_->link_pools, this); }

void SharedLinkPool::mark_outdated() {
  is_outdated_ = true;
  wake();
}

LinkBudget& SharedLinkPool::worker_budget() {
  group_->links.set_limit(pool_.settings().links * std::max<std::size_t>(pool_.balancer().backends().size(), 1), now());
  return group_->links;
}

void SharedLinkPool::adopt(LoginMachine& login) {
  std::unique_ptr<Link> link = login.take_link();
  LinkPermits permits = login.take_permits();
  auto permit =
      has_all_links_to(link->backend()) ? nullptr : worker_budget().request(LinkBudget::Need::optional, *this);
  const bool is_spare = permit == nullptr;  // it holds its place among the login checks until it has logged out
  if (!is_spare) permits.on_worker = std::move(permit);
  keep_for_a_while(std::move(link), std::move(permits));
  if (is_spare) links().back()->retire();
  group_->login_checks.wake_waiting();  // the login cache may now serve them
}

void SharedLinkPool::keep_for_a_while(std::unique_ptr<Link> link, LinkPermits permits) {
  is_proven_ = true;
  wants_link_ = false;
  link->expires_at = now() + scheduler().jittered(pool_.settings().link_age / 5 * 4);
  keep(std::move(link), std::move(permits));
}

void SharedLinkPool::on_relogin_ended(Relogin& relogin) {
  LoginMachine& machine = relogin.machine;
  if (machine.is_accepted()) {
    growth_backoff_.reset();
    return keep_for_a_while(machine.take_link(), machine.take_permits());
  }
  if (machine.answer().backend != nullptr) growth_backoff_.note_failure(now());
  next_growth_ = std::max(now() + kGrowthInterval, growth_backoff_.until());
  LinkPool::on_relogin_ended(relogin);
}

core::Time SharedLinkPool::end_of(const Link& link) const {
  if (!is_used() && (is_outdated_ || pools_.draining())) return now();
  const auto is_another = [&](const auto& other) { return other.get() != &link && other->takes_commands(); };
  const bool is_needed = link.is_awaited() || (!queue_.empty() && std::ranges::none_of(links(), is_another));
  const core::Time idle_end = (is_needed ? now() : link.last_used_at()) + pool_.settings().link_idle;
  // Logins come first in the line for turns, so links that aged while they waited would do nothing but log in.
  const bool awaits_first_command = is_needed && link.last_used_at() == link.logged_in_at();
  return awaits_first_command ? idle_end : std::min(link.expires_at, idle_end);
}

bool SharedLinkPool::waits_for_itself(const UpstreamRequest& request) const {
  return batcher_.has_check_of(request.owner()) ||
         std::ranges::any_of(links(), [&](const auto& link) { return link->is_awaited_by(request.owner()); });
}

Link* SharedLinkPool::least_busy_link_to(const WorkerBackend& backend) const {
  Link* best = nullptr;
  for (const auto& link : links()) {
    if (&link->backend() != &backend || !link->takes_commands()) continue;
    if (best == nullptr || link->in_flight() < best->in_flight()) best = link.get();
  }
  return best;
}

Link* SharedLinkPool::any_link_for(const UpstreamRequest& request, const WorkerBackend* backend) const {
  Link* best = nullptr;
  for (const auto& link : links()) {
    if (backend != nullptr && &link->backend() != backend) continue;
    if (!link->has_room_for(request) || !suits(*link, request)) continue;
    if (best == nullptr || link->in_flight() < best->in_flight()) best = link.get();
  }
  return best;
}

Link* SharedLinkPool::choose_link(const UpstreamRequest& request) {
  Balancer& balancer = pool_.balancer();
  const Demand demand = demand_of(request);
  const auto last_resort = request.avoided().empty() ? Balancer::LastResort::yes : Balancer::LastResort::no;
  const auto& backends = balancer.next_candidates(demand, last_resort, request.avoided());
  Link* best = nullptr;
  double best_cost = 0;
  double cost_of_waiting = -1;
  for (const WorkerBackend* backend : backends) {
    Link* link = least_busy_link_to(*backend);
    if (link == nullptr || link->in_flight() > 0) wants_link_ = true;
    if (link == nullptr) continue;
    // The least busy one may hold a command that travels alone.
    if (Link* other = link->has_room_for(request) ? nullptr : any_link_for(request, backend)) link = other;
    const double cost = backends.size() == 1 ? 0 : balancer.cost(*backend, demand);
    if (!link->has_room_for(request)) {
      const double queued =
          cost * (1 + static_cast<double>(queue_.size()) / static_cast<double>(backend->outstanding + 1));
      if (cost_of_waiting < 0 || queued < cost_of_waiting) cost_of_waiting = queued;
    } else if (best == nullptr || cost < best_cost) {
      best = link;
      best_cost = cost;
    }
  }
  if (best != nullptr) {
    const bool is_worth_waiting =
        pool_.settings().balance == config::Balance::latency && cost_of_waiting >= 0 && cost_of_waiting < best_cost;
    return is_worth_waiting ? nullptr : best;
  }
  // A link that works beats waiting for one to a better backend.
  return cost_of_waiting < 0 ? any_link_for(request) : nullptr;
}

bool SharedLinkPool::has_all_links_to(const WorkerBackend& backend) const {
  std::size_t count = 0;
  for (const SharedLinkPool* link_pool : group_->link_pools) {
    if (link_pool->opening_to() == &backend) ++count;
    for (const auto& link : link_pool->links()) count += &link->backend() == &backend && link->takes_commands() ? 1 : 0;
  }
  return count >= pool_.settings().links;
}

void SharedLinkPool::open_link_if_needed() {
  const bool is_starving = !queue_.empty() && !has_link_for_first();
  const bool may_grow = std::exchange(wants_link_, false) && now() >= next_growth_;
  if (!is_starving && !may_grow) return;
  BackendList unwanted;
  for (const WorkerBackend* backend : pool_.balancer().backends()) {
    const Link* own = least_busy_link_to(*backend);
    if ((own != nullptr && own->in_flight() == 0) || has_all_links_to(*backend)) unwanted.push_back(backend);
  }
  if (!is_starving && unwanted.size() == pool_.balancer().backends().size()) {
    next_growth_ = now() + kGrowthInterval;
    return;
  }
  start_relogin({.purpose = is_starving ? LoginPurpose::relogin : LoginPurpose::extra_link,
                 .worker_budget = &worker_budget(),
                 .unwanted = std::move(unwanted)});
}

}  // namespace eppgate::upstream
