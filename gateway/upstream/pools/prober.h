#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "gateway/epp/greeting.h"
#include "gateway/upstream/pools/probe.h"

namespace eppgate::upstream {

// The greeting that workers hand out.
class Greeter {
 public:
  void publish(std::shared_ptr<const epp::GreetingTemplate> greeting);
  // Changes with every publish, so that a worker can keep its copy without taking the lock.
  [[nodiscard]] std::uint64_t version() const { return version_.load(std::memory_order_acquire); }
  [[nodiscard]] std::shared_ptr<const epp::GreetingTemplate> greeting() const;
  // At once, if there is a greeting already.
  void wake_once_published(core::Waker waker);

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const epp::GreetingTemplate> greeting_;
  std::atomic<std::uint64_t> version_{0};
  core::WaitList waiting_;
};

// Keeps a probe for every backend, and makes our greeting from theirs.
class Prober final : public core::Task {
 public:
  // Without a `greeter` it probes the mirrors, and with one all other pools.
  Prober(core::Scheduler& scheduler, Dialer& dialer, Greeter* greeter);

  // Also when the addresses of a backend have changed.
  void update(std::shared_ptr<const Topology> topology);

 private:
  void run() override;
  [[nodiscard]] bool covers(const Pool& pool) const { return pool.is_mirror() == (greeter_ == nullptr); }
  void publish_services();

  Dialer& dialer_;
  Greeter* greeter_;
  core::Time first_greeting_by_;
  std::shared_ptr<const Topology> topology_;
  std::map<const Backend*, std::unique_ptr<Probe>> probes_;
};

}  // namespace eppgate::upstream
