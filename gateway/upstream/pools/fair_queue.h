#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "gateway/core/scheduler.h"

namespace eppgate::upstream {

// Holds a pool to max_in_flight across all workers, and serves those who wait in weighted turns by registrar.
class FairQueue {
 public:
  // A place in line and then in flight. Dropping it lets the next command through.
  class Turn {
   public:
    Turn(FairQueue& fair_queue, std::string registrar, core::Waker waker)
        : fair_queue_(fair_queue), registrar_(std::move(registrar)), waker_(std::move(waker)) {}
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn() { fair_queue_.leave(*this); }

    [[nodiscard]] bool granted() const { return granted_.load(std::memory_order_acquire); }

   private:
    friend class FairQueue;

    FairQueue& fair_queue_;
    std::string registrar_;
    core::Waker waker_;
    std::atomic<bool> granted_{false};
    std::list<Turn*>::iterator place_;
  };

  void set_limit(std::size_t limit);
  // Null if the registrar already has `max_waiting` commands in line. `waker` is woken at the grant.
  std::unique_ptr<Turn> enter(const std::string& registrar, std::size_t weight, std::size_t max_waiting,
                              core::Waker waker);
  // Grows whenever the line moves.
  [[nodiscard]] std::uint64_t grants() const { return grants_; }

 private:
  struct Line {
    std::list<Turn*> waiting;
    std::uint64_t stride = 0;
    std::uint64_t due = 0;  // in virtual time
    std::multimap<std::uint64_t, Line*>::iterator place;
  };

  void leave(Turn& turn);
  void admit();

  std::atomic<std::uint64_t> grants_{0};
  std::mutex mutex_;
  std::size_t limit_ = SIZE_MAX;
  std::size_t in_flight_ = 0;
  std::uint64_t virtual_time_ = 0;
  std::map<std::string, Line> lines_;          // one for each registrar that has ever waited
  std::multimap<std::uint64_t, Line*> order_;  // those with someone in them
};

}  // namespace eppgate::upstream
