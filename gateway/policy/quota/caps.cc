#include "gateway/policy/quota/caps.h"

#include "gateway/policy/fleet/fleet.h"

namespace eppgate::policy {
namespace {

std::size_t count_in(const Permit::Counts& counts, const std::string& key) {
  const auto found = counts.find(key);
  return found == counts.end() ? 0 : found->second;
}

}  // namespace

Permit::~Permit() { caps_.release(*this); }

std::unique_ptr<Permit> Caps::take_local(const std::string& key, std::size_t cap) {
  const std::scoped_lock lock(mutex_);
  if (count_in(counts_, key) + count_in(counts_elsewhere_, key) >= cap) return nullptr;
  const auto count = counts_.try_emplace(key).first;
  ++count->second;
  return std::make_unique<Permit>(*this, count, ++taken_);
}

std::unique_ptr<Permit> Caps::take(const std::string& key, std::size_t cap, core::Task& task) {
  auto permit = take_local(key, cap);
  if (!permit || fleet_ == nullptr) return permit;
  const auto without_fleet = fleet_->refuses_when_down() ? Permit::State::unavailable : Permit::State::granted;
  const std::scoped_lock lock(mutex_);
  fleet_permits_.emplace(permit->number_, key);
  const bool ready = fleet_->ready();
  permit->answer_ = std::make_shared<std::atomic<Permit::State>>(ready ? Permit::State::pending : without_fleet);
  if (!ready) return permit;
  fleet_->take_permit(key, permit->number_, cap,
                      [answer = permit->answer_, waker = task.waker(), without_fleet](std::optional<bool> granted) {
                        const Permit::State verdict =
                            granted.value_or(false) ? Permit::State::granted : Permit::State::refused;
                        *answer = granted ? verdict : without_fleet;
                        waker.wake();
                      });
  return permit;
}

std::size_t Caps::count(const std::string& key) const {
  const std::scoped_lock lock(mutex_);
  return count_in(counts_, key);
}

Permit::Counts Caps::counts() const {
  const std::scoped_lock lock(mutex_);
  return counts_;
}

void Caps::set_counts_elsewhere(Permit::Counts counts) {
  const std::scoped_lock lock(mutex_);
  if (counts == counts_elsewhere_) return;
  counts_elsewhere_.swap(counts);
  watchers_.wake_all();
}

bool Caps::watch_use_elsewhere(const std::string& key, core::Task& task) {
  const std::scoped_lock lock(mutex_);
  if (count_in(counts_elsewhere_, key) == 0) return false;
  watchers_.add(task.waker());
  return true;
}

void Caps::release(const Permit& permit) {
  const std::scoped_lock lock(mutex_);
  if (fleet_permits_.erase(permit.number_) != 0) fleet_->release_permit(permit.count_->first, permit.number_);
  if (--permit.count_->second == 0) counts_.erase(permit.count_);
}

void Caps::with_fleet_permits(const std::function<void(const std::map<std::uint64_t, std::string>&)>& function) const {
  const std::scoped_lock lock(mutex_);
  function(fleet_permits_);
}

}  // namespace eppgate::policy
