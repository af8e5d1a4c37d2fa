#include "gateway/upstream/pools/fair_queue.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

constexpr std::uint64_t kStrideOfWeightOne = 720'720;
// A registrar with few sessions is briefly out of line between a reply and its next command. It keeps this many
// turns' credit, or it would lose its share to one that always has commands waiting.
constexpr std::uint64_t kCreditTurns = 8;

}  // namespace

void FairQueue::set_limit(std::size_t limit) {
  const std::scoped_lock lock(mutex_);
  limit_ = limit;
  admit();
}

std::unique_ptr<FairQueue::Turn> FairQueue::enter(const std::string& registrar, std::size_t weight,
                                                  std::size_t max_waiting, core::Waker waker) {
  const std::scoped_lock lock(mutex_);
  if (in_flight_ < limit_) {
    auto turn = std::make_unique<Turn>(*this, std::string(), core::Waker());
    turn->granted_ = true;
    ++in_flight_;
    return turn;
  }
  Line& line = lines_[registrar];
  if (line.waiting.size() >= max_waiting) return nullptr;
  line.stride = kStrideOfWeightOne / weight;
  if (line.waiting.empty()) {
    line.due = std::max(line.due, virtual_time_ - std::min(virtual_time_, kCreditTurns * line.stride));
    line.place = order_.emplace(line.due, &line);
  }
  auto turn = std::make_unique<Turn>(*this, registrar, std::move(waker));
  turn->place_ = line.waiting.insert(line.waiting.end(), turn.get());
  return turn;
}

void FairQueue::leave(Turn& turn) {
  const std::scoped_lock lock(mutex_);
  if (turn.granted()) {
    --in_flight_;
    admit();
    return;
  }
  Line& line = lines_.at(turn.registrar_);
  line.waiting.erase(turn.place_);
  if (line.waiting.empty()) order_.erase(line.place);
}

void FairQueue::admit() {
  while (in_flight_ < limit_ && !order_.empty()) {
    Line& line = *order_.begin()->second;
    order_.erase(order_.begin());
    virtual_time_ = std::max(virtual_time_, line.due);
    line.due += line.stride;
    Turn* turn = line.waiting.front();
    line.waiting.pop_front();
    if (!line.waiting.empty()) line.place = order_.emplace(line.due, &line);
    ++in_flight_;
    ++grants_;
    turn->granted_.store(true, std::memory_order_release);
    turn->waker_.wake();
  }
}

}  // namespace eppgate::upstream
