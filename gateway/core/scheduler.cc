#include "gateway/core/scheduler.h"

#include <utility>

namespace eppgate::core {

void Mailbox::post(std::function<void()> job) {
  std::unique_lock lock(mutex_);
  if (!notify_) return;
  jobs_.push_back(std::move(job));
  if (jobs_.size() > 1) return;
  // The thread that this wakes may take our core at once, and would find the lock held.
  const std::function<void()> notify = notify_;
  lock.unlock();
  notify();
}

void Mailbox::set_notifier(std::function<void()> notify) {
  std::vector<std::function<void()>> dropped;  // destroyed outside the lock
  const std::scoped_lock lock(mutex_);
  notify_ = std::move(notify);
  if (!notify_) dropped.swap(jobs_);
}

void Mailbox::run_jobs() {
  std::vector<std::function<void()>> jobs;
  {
    const std::scoped_lock lock(mutex_);
    jobs.swap(jobs_);
  }
  for (const auto& job : jobs) job();
}

void Waker::wake() const {
  if (!mailbox_) return;
  mailbox_->post([weak = task_] {
    if (const auto task = weak.lock()) (*task)->wake();
  });
}

void Scheduler::run() {
  while (next_alarm() <= now_) {
    Task* task = alarms_.begin()->second;
    task->clear_alarm();
    task->wake();
  }
  for (std::size_t i = 0; i < ready_.size(); ++i) {  // NOLINT(modernize-loop-convert): it grows meanwhile
    Task* task = ready_[i];
    if (task == nullptr) continue;
    task->ready_index_ = Task::kNotReady;
    task->run();
    if (after_turn_) std::exchange(after_turn_, {})();
  }
  ready_.clear();
}

Duration Scheduler::jittered(Duration duration) {
  return Duration(std::uniform_int_distribution(duration.count() / 4 * 3, duration.count() / 4 * 5)(random_));
}

Task::~Task() {
  if (ready_index_ != kNotReady) scheduler_.ready_[ready_index_] = nullptr;
  clear_alarm();
}

Waker Task::waker() {
  if (!self_) self_ = std::make_shared<Task*>(this);
  return {scheduler_.mailbox_, self_};
}

void Task::set_alarm(Time when) {
  clear_alarm();
  alarm_time_ = when;
  if (spare_alarm_.empty()) {
    alarm_ = scheduler_.alarms_.emplace(when, this);
  } else {
    spare_alarm_.key() = when;
    alarm_ = scheduler_.alarms_.insert(std::move(spare_alarm_));
  }
}

void Task::clear_alarm() {
  if (std::exchange(alarm_time_, kNever) != kNever) spare_alarm_ = scheduler_.alarms_.extract(alarm_);
}

}  // namespace eppgate::core
