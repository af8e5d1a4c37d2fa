#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "gateway/core/scheduler.h"

namespace eppgate::upstream {

class InFlightPermit;

// Holds a pool to max_in_flight across all workers. Of the registrars that wait, it serves the one whose turns have
// held the least time for its weight, here and at other gateways.
class FairQueue {
 public:
  struct Totals {
    std::int64_t turns = 0;
    core::Duration held{};
    core::Duration waited{};
  };

  // By registrar, how many turns it has had in flight of late.
  using Loads = std::map<std::string, double>;

  struct Occupancy {
    std::size_t in_flight = 0;
    std::size_t waiting = 0;
  };

  void set_limit(std::size_t limit);
  [[nodiscard]] Occupancy occupancy() const;
  // Null if the registrar already has `max_waiting` commands in line. `task` is woken at a later grant.
  std::unique_ptr<InFlightPermit> enter(const std::string& registrar, std::size_t weight, std::size_t max_waiting,
                                        core::Task& task);
  // Grows whenever the line moves.
  [[nodiscard]] std::uint64_t grants() const { return grants_; }
  [[nodiscard]] std::map<std::string, Totals> totals() const;
  [[nodiscard]] Loads loads(core::Time now) const;
  // Those of all other gateways together.
  void set_loads_elsewhere(const Loads& loads);

 private:
  friend class InFlightPermit;

  struct Line {
    std::list<InFlightPermit*> waiting;
    double weight = 1;
    double due = 0;  // seconds held over weight, in the queue's virtual time
    double usual_turn = 0;
    std::size_t in_flight = 0;
    double load = 0;
    core::Time load_at;
    double load_elsewhere = 0;
    core::Time charged_until;  // for that load
    core::Time served_at;
    Totals totals;

    [[nodiscard]] double load_by(core::Time now) const;
  };

  void leave(InFlightPermit& turn);
  // The caller has the lock.
  void admit();
  void grant(InFlightPermit& turn);
  void charge_load_elsewhere(Line& line) const;
  Line& take_next_line();
  void forget_idle_lines();

  std::atomic<std::uint64_t> grants_{0};
  mutable std::mutex mutex_;
  std::size_t limit_ = SIZE_MAX;
  std::size_t in_flight_ = 0;
  core::Time now_;  // the latest that any worker has shown
  double virtual_time_ = 0;
  double long_turn_ = 0;  // rises at once, and falls slowly
  std::map<std::string, Line> lines_;
  std::vector<Line*> waiting_;  // those with someone in them
  Loads loads_elsewhere_;
};

// A place in line and then in flight. Dropping it, on the thread of its clock, lets the next command through.
class InFlightPermit {
 public:
  InFlightPermit(FairQueue& fair_queue, FairQueue::Line& line, const core::Scheduler& clock)
      : fair_queue_(fair_queue), line_(line), clock_(clock) {}
  InFlightPermit(const InFlightPermit&) = delete;
  InFlightPermit& operator=(const InFlightPermit&) = delete;
  ~InFlightPermit() { fair_queue_.leave(*this); }

  [[nodiscard]] bool granted() const { return granted_.load(std::memory_order_acquire); }
  // For the totals: other commands travel in this turn too.
  void count_more(std::size_t commands);

 private:
  friend class FairQueue;

  FairQueue& fair_queue_;
  FairQueue::Line& line_;
  const core::Scheduler& clock_;
  core::Waker waker_;
  core::Time since_;    // it joined the line, or was granted
  double advance_ = 0;  // the seconds that it was charged beforehand
  std::atomic<bool> granted_{false};
  std::list<InFlightPermit*>::iterator place_;
};

}  // namespace eppgate::upstream
