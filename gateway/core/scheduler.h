#pragma once

// Time and turns for the state machines. Nothing here touches a clock or a socket: an event loop, or a test,
// says what time it is and when to run.

#include <algorithm>
#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <random>
#include <utility>
#include <vector>

namespace eppgate::core {

using Duration = std::chrono::nanoseconds;
using Time = std::chrono::steady_clock::time_point;
using WallTime = std::chrono::system_clock::time_point;

inline constexpr Time kNever = Time::max();

class Task;

// How other threads reach a scheduler. It may outlive it; jobs are then dropped.
class Mailbox {
 public:
  void post(std::function<void()> job);
  // `notify` is called on the posting thread when a job arrives, and must own what it uses. Empty closes the mailbox.
  void set_notifier(std::function<void()> notify);
  void run_jobs();

 private:
  std::mutex mutex_;
  std::vector<std::function<void()>> jobs_;
  std::function<void()> notify_;
};

// Wakes a task from any thread, or does nothing once the task is gone.
class Waker {
 public:
  Waker() = default;
  Waker(std::shared_ptr<Mailbox> mailbox, std::weak_ptr<Task*> task)
      : mailbox_(std::move(mailbox)), task_(std::move(task)) {}

  void wake() const;
  [[nodiscard]] bool is_stale() const { return task_.expired(); }
  bool operator==(const Waker& other) const {
    return !task_.owner_before(other.task_) && !other.task_.owner_before(task_);
  }

 private:
  std::shared_ptr<Mailbox> mailbox_;
  std::weak_ptr<Task*> task_;
};

// Tasks that wait for one thing, each listed once. Its owner's lock guards it.
class WaitList {
 public:
  void add(Waker waker) {
    if (wakers_.size() == wakers_.capacity()) std::erase_if(wakers_, std::mem_fn(&Waker::is_stale));
    if (std::ranges::find(wakers_, waker) == wakers_.end()) wakers_.push_back(std::move(waker));
  }

  void wake_all() {
    for (const Waker& waker : std::exchange(wakers_, {})) waker.wake();
  }

 private:
  std::vector<Waker> wakers_;
};

class Scheduler {
 public:
  explicit Scheduler(std::uint64_t seed = std::random_device()()) : random_(seed) { ready_.reserve(kUsualReadyTasks); }

  [[nodiscard]] Time now() const { return now_; }
  [[nodiscard]] WallTime wall() const { return WallTime(now_.time_since_epoch() + wall_offset_); }
  void set_now(Time now) { now_ = now; }
  void set_wall(WallTime wall) { wall_offset_ = wall.time_since_epoch() - now_.time_since_epoch(); }

  // Runs the tasks that are due or woken, and those that they wake, until none is left.
  void run();

  [[nodiscard]] Time next_alarm() const { return alarms_.empty() ? kNever : alarms_.begin()->first; }
  [[nodiscard]] const std::shared_ptr<Mailbox>& mailbox() const { return mailbox_; }

  // Between three quarters and five quarters of `duration`.
  Duration jittered(Duration duration);
  std::size_t random_below(std::size_t bound) { return random_() % bound; }

 private:
  friend class Task;
  static constexpr std::size_t kUsualReadyTasks = 1024;
  using Alarms = std::multimap<Time, Task*>;

  Time now_;
  Duration wall_offset_{};
  std::vector<Task*> ready_;
  std::function<void()> after_turn_;
  Alarms alarms_;
  std::shared_ptr<Mailbox> mailbox_ = std::make_shared<Mailbox>();
  std::mt19937_64 random_;
};

// Work that runs on its own turn, never inside another's call, so that no state machine is ever re-entered.
class Task {
 public:
  explicit Task(Scheduler& scheduler) : scheduler_(scheduler) {}
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;
  virtual ~Task();

  void wake() {
    if (ready_index_ != kNotReady) return;
    ready_index_ = scheduler_.ready_.size();
    scheduler_.ready_.push_back(this);
  }

  // Runs the task at `when` or earlier. A deadline that only moves later therefore costs nothing: run() finds
  // that it came early and asks again.
  void wake_by(Time when) {
    if (when < alarm_time_) set_alarm(when);
  }

  Waker waker();
  [[nodiscard]] Scheduler& scheduler() const { return scheduler_; }
  [[nodiscard]] Time now() const { return scheduler_.now(); }

 protected:
  virtual void run() = 0;
  // The one way for a task to end itself. From run(): `drop` destroys the task as soon as that has returned.
  void end_after_turn(std::function<void()> drop) { scheduler_.after_turn_ = std::move(drop); }

 private:
  friend class Scheduler;
  static constexpr std::size_t kNotReady = SIZE_MAX;

  void set_alarm(Time when);
  void clear_alarm();

  Scheduler& scheduler_;
  std::size_t ready_index_ = kNotReady;
  Time alarm_time_ = kNever;
  Scheduler::Alarms::iterator alarm_;
  Scheduler::Alarms::node_type spare_alarm_;
  std::shared_ptr<Task*> self_;
};

// A task that calls a function.
class Callback final : public Task {
 public:
  Callback(Scheduler& scheduler, std::function<void()> function) : Task(scheduler), function_(std::move(function)) {}

 private:
  void run() override { function_(); }

  std::function<void()> function_;
};

}  // namespace eppgate::core
