#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "gateway/core/scheduler.h"

namespace eppgate::policy {

class Fleet;
class Caps;

// One place under a cap. Dropping it frees the place, whichever way a session ends.
class Permit {
 public:
  enum class State : std::uint8_t { pending, granted, refused, unavailable };

  using Counts = std::map<std::string, std::size_t>;

  Permit(Caps& caps, Counts::iterator count, std::uint64_t number) : caps_(caps), count_(count), number_(number) {}
  Permit(const Permit&) = delete;
  Permit& operator=(const Permit&) = delete;
  ~Permit();

  [[nodiscard]] State state() const { return answer_ ? answer_->load() : State::granted; }

 private:
  friend class Caps;

  Caps& caps_;
  Counts::iterator count_;
  std::uint64_t number_;
  std::shared_ptr<std::atomic<State>> answer_;  // the fleet's
};

class Caps {
 public:
  // Before any worker starts.
  void join(Fleet& fleet) { fleet_ = &fleet; }

  // Null if this gateway already has `cap` of them.
  std::unique_ptr<Permit> take_local(const std::string& key, std::size_t cap);
  // Likewise, and then counted across the fleet; `task` is woken when that is settled.
  std::unique_ptr<Permit> take(const std::string& key, std::size_t cap, core::Task& task);
  [[nodiscard]] std::size_t count(const std::string& key) const;
  [[nodiscard]] Permit::Counts counts() const;
  // The places that this gateway's other processes hold, after an upgrade.
  void set_counts_elsewhere(Permit::Counts counts);
  // Whether they hold any of these. If so, `task` is woken at their next news.
  bool watch_use_elsewhere(const std::string& key, core::Task& task);

  // Calls `function` with the numbers and keys of the fleet-wide permits, which stay as they are meanwhile.
  void with_fleet_permits(const std::function<void(const std::map<std::uint64_t, std::string>&)>& function) const;

 private:
  friend class Permit;

  void release(const Permit& permit);

  Fleet* fleet_ = nullptr;
  mutable std::mutex mutex_;
  Permit::Counts counts_;
  Permit::Counts counts_elsewhere_;
  core::WaitList watchers_;
  std::map<std::uint64_t, std::string> fleet_permits_;
  std::uint64_t taken_ = 0;
};

}  // namespace eppgate::policy
