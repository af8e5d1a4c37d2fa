#include "gateway/policy/seats.h"

#include "gateway/policy/fleet.h"

namespace eppgate::policy {

Seat::~Seat() { seats_.release(*this); }

std::unique_ptr<Seat> Seats::take_local(const std::string& key, std::size_t cap) {
  if (cap == 0) return nullptr;
  const std::scoped_lock lock(mutex_);
  const auto count = counts_.try_emplace(key).first;
  if (count->second >= cap) return nullptr;
  ++count->second;
  return std::make_unique<Seat>(*this, count, ++taken_);
}

std::unique_ptr<Seat> Seats::take(const std::string& key, std::size_t cap, core::Task& task) {
  auto seat = take_local(key, cap);
  if (!seat || fleet_ == nullptr) return seat;
  const auto without_fleet = fleet_->refuses_when_down() ? Seat::State::unavailable : Seat::State::granted;
  const std::scoped_lock lock(mutex_);
  fleet_seats_.emplace(seat->number_, key);
  const bool ready = fleet_->ready();
  seat->answer_ = std::make_shared<std::atomic<Seat::State>>(ready ? Seat::State::pending : without_fleet);
  if (!ready) return seat;
  fleet_->take_seat(key, seat->number_, cap,
                    [answer = seat->answer_, waker = task.waker(), without_fleet](std::optional<bool> granted) {
                      const Seat::State verdict = granted.value_or(false) ? Seat::State::granted : Seat::State::refused;
                      *answer = granted ? verdict : without_fleet;
                      waker.wake();
                    });
  return seat;
}

std::size_t Seats::count(const std::string& key) const {
  const std::scoped_lock lock(mutex_);
  const auto found = counts_.find(key);
  return found == counts_.end() ? 0 : found->second;
}

void Seats::release(const Seat& seat) {
  const std::scoped_lock lock(mutex_);
  if (fleet_seats_.erase(seat.number_) != 0) fleet_->release_seat(seat.count_->first, seat.number_);
  if (--seat.count_->second == 0) counts_.erase(seat.count_);
}

void Seats::with_fleet_seats(const std::function<void(const std::map<std::uint64_t, std::string>&)>& function) const {
  const std::scoped_lock lock(mutex_);
  function(fleet_seats_);
}

}  // namespace eppgate::policy
