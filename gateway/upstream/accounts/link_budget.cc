#include "gateway/upstream/accounts/link_budget.h"

#include <algorithm>
#include <map>
#include <utility>

namespace eppgate::upstream {
namespace {

// A place that had to be reclaimed is likely to be needed again.
constexpr core::Duration kNoGrowthAfterReclaim = std::chrono::seconds(5);

}  // namespace

LinkPermit::LinkPermit(LinkBudget& budget, LinkBudget::Need need, core::Task& holder)
    : budget_(budget),
      clock_(holder.scheduler()),
      need_(need),
      asked_at_(holder.now()),
      holder_(&holder),
      waker_(holder.waker()) {}

void LinkBudget::set_limit(std::size_t limit, core::Time now) {
  const std::scoped_lock lock(mutex_);
  if (std::exchange(limit_, limit) != limit) rebalance(now);
}

std::unique_ptr<LinkPermit> LinkBudget::request(Need need, core::Task& holder) {
  const std::scoped_lock lock(mutex_);
  const core::Time now = holder.now();
  const bool has_room = waiting_.empty() && has_room_for(need, now, now);
  if (need == Need::optional && (!has_room || now < no_growth_until_)) return nullptr;
  auto permit = std::make_unique<LinkPermit>(*this, need, holder);
  permit->position_ = waiting_.insert(waiting_.end(), permit.get());
  has_room ? admit(*permit, now) : rebalance(now);
  return permit;
}

void LinkBudget::wake_waiting() const {
  const std::scoped_lock lock(mutex_);
  for (const LinkPermit* permit : waiting_) permit->waker_.wake();
}

LinkBudget::Use LinkBudget::use() const {
  const std::scoped_lock lock(mutex_);
  return {held(), waiting_.empty() ? core::kNever : waiting_.front()->asked_at_};
}

void LinkBudget::set_use_elsewhere(const Use& use, core::Time now) {
  const std::scoped_lock lock(mutex_);
  if (std::exchange(elsewhere_, use) != use) rebalance(now);
}

void LinkBudget::set_shared(bool is_shared, core::Time now) {
  const std::scoped_lock lock(mutex_);
  is_shared_ = is_shared;
  if (!is_shared && !claimed_.empty()) settle_up_to(claims_so_far_, now);
}

std::uint64_t LinkBudget::last_open_claim() const {
  const std::scoped_lock lock(mutex_);
  return claimed_.empty() ? 0 : claimed_.back()->claim_number_;
}

void LinkBudget::settle_claims(std::uint64_t last, core::Time now) {
  const std::scoped_lock lock(mutex_);
  settle_up_to(last, now);
}

std::size_t LinkBudget::lower(core::Time now) {
  const std::scoped_lock lock(mutex_);
  const std::size_t sessions = serving_.size() + leaving_.size();
  if (sessions == 0 || now < no_lowering_until_) return 0;
  lowered_limit_ = sessions;
  lowered_.note_failure(now);
  return sessions;
}

void LinkBudget::reclaim_one(core::Time now) {
  const std::scoped_lock lock(mutex_);
  if (!serving_.empty() && leaving_.empty()) reclaim_least_missed(now);
}

void LinkBudget::restore(core::Time until) {
  const std::scoped_lock lock(mutex_);
  lowered_.reset();
  no_lowering_until_ = until;
}

LinkBudget::Census LinkBudget::census() const {
  const std::scoped_lock lock(mutex_);
  return {claimed_.size() + logging_in_.size(), serving_.size(), leaving_.size()};
}

std::size_t LinkBudget::peak_since(const LinkPermit& permit) const {
  const std::scoped_lock lock(mutex_);
  return held() + (releases_ - permit.releases_before_);
}

bool LinkBudget::is_lowered(core::Time now) const {
  const std::scoped_lock lock(mutex_);
  return now < lowered_.until();
}

void LinkBudget::serve(LinkPermit& permit, core::Task& holder) {
  const std::scoped_lock lock(mutex_);
  permit.holder_ = &holder;
  permit.waker_ = holder.waker();
  permit.idle_since_ = holder.now();
  move(permit, serving_, PermitState::serving, holder.now());
  lowered_limit_ = std::max(lowered_limit_, serving_.size());
  no_lowering_until_ = {};
  rebalance(holder.now());
}

void LinkBudget::give_up(LinkPermit& permit) {
  const std::scoped_lock lock(mutex_);
  move(permit, leaving_, PermitState::leaving, permit.clock_.now());
}

void LinkBudget::release(LinkPermit& permit) {
  const std::scoped_lock lock(mutex_);
  const core::Time now = permit.clock_.now();
  if (permit.state_ >= PermitState::serving) freed_at_ = now;
  if (permit.is_granted()) {
    changed_at_ = now;
    ++releases_;
  }
  list_of(permit).erase(permit.position_);
  rebalance(now);
}

std::size_t LinkBudget::limit_for(Need need, core::Time now) const {
  return need != Need::new_session && now < lowered_.until() ? std::min(limit_, lowered_limit_) : limit_;
}

bool LinkBudget::has_room_for(Need need, core::Time asked_at, core::Time now) const {
  const std::size_t promised = elsewhere_.waiting_since < asked_at ? 1 : 0;
  return held() < limit_for(need, now) && held() + elsewhere_.held + promised < limit_;
}

std::list<LinkPermit*>& LinkBudget::list_of(const LinkPermit& permit) {
  if (permit.state_ == PermitState::waiting) return waiting_;
  if (permit.state_ == PermitState::claimed) return claimed_;
  if (permit.state_ == PermitState::logging_in) return logging_in_;
  return permit.state_ == PermitState::serving ? serving_ : leaving_;
}

void LinkBudget::move(LinkPermit& permit, std::list<LinkPermit*>& to, PermitState state, core::Time now) {
  to.splice(to.end(), list_of(permit), permit.position_);
  if (state == PermitState::logging_in) permit.releases_before_ = releases_;
  permit.state_ = state;
  changed_at_ = now;
}

void LinkBudget::admit(LinkPermit& permit, core::Time now) {
  if (!is_shared_) return move(permit, logging_in_, PermitState::logging_in, now);
  permit.claim_number_ = ++claims_so_far_;
  move(permit, claimed_, PermitState::claimed, now);
}

// Of two processes that claim the last place, at least one sees the other's claim. If both do, both withdraw, and the
// one that has waited longer claims again.
void LinkBudget::settle_up_to(std::uint64_t last, core::Time now) {
  while (!claimed_.empty() && claimed_.front()->claim_number_ <= last) {
    if (granted() + elsewhere_.held < limit_) {
      LinkPermit& permit = *claimed_.front();
      move(permit, logging_in_, PermitState::logging_in, now);
      permit.waker_.wake();
    } else {
      for (LinkPermit* permit : claimed_) permit->state_ = PermitState::waiting;
      waiting_.splice(waiting_.begin(), claimed_);
    }
  }
  rebalance(now);
}

void LinkBudget::rebalance(core::Time now) {
  while (!waiting_.empty() && has_room_for(waiting_.front()->need_, waiting_.front()->asked_at_, now)) {
    LinkPermit& permit = *waiting_.front();
    admit(permit, now);
    if (permit.is_granted()) permit.waker_.wake();
  }
  // One at a time, and none while a login is under way. If logins are failing, working links are not thrown after them.
  const std::size_t wanted_elsewhere = elsewhere_.held + (elsewhere_.waiting_since != core::kNever ? 1 : 0);
  const bool is_wanted = !waiting_.empty() || held() + wanted_elsewhere > limit_;
  if (!is_wanted || serving_.empty() || !claimed_.empty() || !logging_in_.empty() || !leaving_.empty()) return;
  reclaim_least_missed(now);
}

void LinkBudget::reclaim_least_missed(core::Time now) {
  LinkPermit& reclaimed = least_missed();
  move(reclaimed, leaving_, PermitState::leaving, now);
  reclaimed.waker_.wake();
  no_growth_until_ = now + kNoGrowthAfterReclaim;
}

// Of a holder that has others if there is one, and then the longest idle, and then the oldest.
LinkPermit& LinkBudget::least_missed() const {
  std::map<const core::Task*, std::size_t> links;
  for (const LinkPermit* permit : serving_) ++links[permit->holder_];
  return **std::ranges::min_element(serving_, {}, [&](const LinkPermit* permit) {
    return std::pair(links[permit->holder_] == 1, permit->idle_since_.load(std::memory_order_relaxed));
  });
}

}  // namespace eppgate::upstream
