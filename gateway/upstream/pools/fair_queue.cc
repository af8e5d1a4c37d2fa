#include "gateway/upstream/pools/fair_queue.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace eppgate::upstream {
namespace {

// A registrar with few sessions is briefly out of line between a reply and its next command. It keeps this many long
// turns' credit, or it would lose its share to one that always has commands waiting.
constexpr double kCreditTurns = 4;
constexpr double kTurnSmoothing = 0.125;
constexpr double kLoadSeconds = 0.5;
constexpr double kLeastLoad = 1e-3;
// If time elsewhere counted in full, it would be as fair for each gateway to serve one registrar alone.
constexpr double kWorthElsewhere = 0.96;
// Of the whole pool's time: how far use elsewhere can put a registrar behind.
constexpr double kDebtSeconds = 0.5;
// A registrar that has more than its share elsewhere still gets this part of it here, so that its sessions move.
constexpr double kLeastPartOfShare = 1.0 / 20;
constexpr std::size_t kMaxLines = 10'000;

double seconds_of(core::Duration duration) { return std::chrono::duration<double>(duration).count(); }

}  // namespace

double FairQueue::Line::load_by(core::Time now) const {
  const double kept = std::exp(-std::max(seconds_of(now - load_at), 0.0) / kLoadSeconds);
  return load * kept + static_cast<double>(in_flight) * (1 - kept);
}

FairQueue::Occupancy FairQueue::occupancy() const {
  const std::scoped_lock lock(mutex_);
  Occupancy occupancy{in_flight_};
  for (const Line* line : waiting_) occupancy.waiting += line->waiting.size();
  return occupancy;
}

void InFlightPermit::count_more(std::size_t commands) {
  const std::scoped_lock lock(fair_queue_.mutex_);
  line_.totals.turns += static_cast<std::int64_t>(commands);
}

void FairQueue::set_limit(std::size_t limit) {
  const std::scoped_lock lock(mutex_);
  limit_ = limit;
  admit();
}

std::unique_ptr<InFlightPermit> FairQueue::enter(const std::string& registrar, std::size_t weight,
                                                 std::size_t max_waiting, core::Task& task) {
  const std::scoped_lock lock(mutex_);
  now_ = std::max(now_, task.now());
  if (lines_.size() >= kMaxLines && !lines_.contains(registrar)) forget_idle_lines();
  const auto [entry, is_new] = lines_.try_emplace(registrar);
  Line& line = entry->second;
  if (line.waiting.size() >= max_waiting) return nullptr;
  if (is_new && loads_elsewhere_.contains(registrar)) line.load_elsewhere = loads_elsewhere_.at(registrar);
  if (is_new) line.charged_until = now_;
  line.weight = static_cast<double>(weight);
  if (line.waiting.empty()) {
    charge_load_elsewhere(line);
    line.due = std::max(line.due, virtual_time_ - kCreditTurns * long_turn_);
    line.served_at = now_;
  }
  auto turn = std::make_unique<InFlightPermit>(*this, line, task.scheduler());
  turn->since_ = now_;
  if (in_flight_ < limit_) {
    virtual_time_ = std::max(virtual_time_, line.due);
    grant(*turn);
    return turn;
  }
  turn->waker_ = task.waker();
  if (line.waiting.empty()) waiting_.push_back(&line);
  turn->place_ = line.waiting.insert(line.waiting.end(), turn.get());
  return turn;
}

// Under "*" a client chooses its clID.
void FairQueue::forget_idle_lines() {
  std::erase_if(lines_, [](const auto& entry) { return entry.second.in_flight == 0 && entry.second.waiting.empty(); });
}

// Nobody knows yet how long it will take, so it is charged as the registrar's last ones were, and corrected at its end.
void FairQueue::grant(InFlightPermit& turn) {
  Line& line = turn.line_;
  line.load = line.load_by(now_);
  line.load_at = line.served_at = now_;
  ++line.in_flight;
  ++in_flight_;
  ++line.totals.turns;
  line.totals.waited += now_ - std::exchange(turn.since_, now_);
  turn.advance_ = std::max(line.usual_turn > 0 ? line.usual_turn : long_turn_, 1e-6);
  line.due += turn.advance_ / line.weight;
  turn.granted_.store(true, std::memory_order_release);
}

void FairQueue::leave(InFlightPermit& turn) {
  const std::scoped_lock lock(mutex_);
  now_ = std::max(now_, turn.clock_.now());
  Line& line = turn.line_;
  if (!turn.granted()) {
    line.waiting.erase(turn.place_);
    if (line.waiting.empty()) std::erase(waiting_, &line);
    return;
  }
  const double held = std::max(seconds_of(now_ - turn.since_), 1e-6);
  line.totals.held += now_ - turn.since_;
  line.due += (held - turn.advance_) / line.weight;
  line.usual_turn += (held - line.usual_turn) * (line.usual_turn > 0 ? kTurnSmoothing : 1);
  long_turn_ = std::max(line.usual_turn, long_turn_ * (1 - kTurnSmoothing / 8));
  line.load = line.load_by(now_);
  line.load_at = now_;
  --line.in_flight;
  --in_flight_;
  admit();
}

void FairQueue::charge_load_elsewhere(Line& line) const {
  const double seconds = seconds_of(now_ - std::exchange(line.charged_until, now_));
  const double most = virtual_time_ + kDebtSeconds * static_cast<double>(limit_) / line.weight;
  line.due =
      std::max(line.due, std::min(line.due + kWorthElsewhere * line.load_elsewhere * seconds / line.weight, most));
}

FairQueue::Line& FairQueue::take_next_line() {
  double weights = 0;
  for (Line* line : waiting_) {
    charge_load_elsewhere(*line);
    weights += line->weight;
  }
  for (Line* line : waiting_) {
    const double least_load = kLeastPartOfShare * static_cast<double>(limit_) * line->weight / weights;
    const double turn = line->usual_turn > 0 ? line->usual_turn : long_turn_;
    if (line->load_elsewhere > 0 && seconds_of(now_ - line->served_at) * least_load > turn) return *line;
  }
  Line& next = **std::ranges::min_element(waiting_, {}, &Line::due);
  virtual_time_ = std::max(virtual_time_, next.due);
  return next;
}

void FairQueue::admit() {
  while (in_flight_ < limit_ && !waiting_.empty()) {
    Line& line = take_next_line();
    InFlightPermit& turn = *line.waiting.front();
    line.waiting.pop_front();
    if (line.waiting.empty()) std::erase(waiting_, &line);
    ++grants_;
    grant(turn);
    turn.waker_.wake();
  }
}

std::map<std::string, FairQueue::Totals> FairQueue::totals() const {
  const std::scoped_lock lock(mutex_);
  std::map<std::string, Totals> all;
  for (const auto& [registrar, line] : lines_) all[registrar] = line.totals;
  return all;
}

FairQueue::Loads FairQueue::loads(core::Time now) const {
  const std::scoped_lock lock(mutex_);
  Loads all;
  for (const auto& [registrar, line] : lines_) {
    if (const double load = line.load_by(now); load >= kLeastLoad) all[registrar] = load;
  }
  return all;
}

void FairQueue::set_loads_elsewhere(const Loads& loads) {
  const std::scoped_lock lock(mutex_);
  loads_elsewhere_ = loads;
  for (auto& [registrar, line] : lines_) {
    charge_load_elsewhere(line);
    const auto found = loads.find(registrar);
    line.load_elsewhere = found != loads.end() ? found->second : 0;
  }
}

}  // namespace eppgate::upstream
