#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "gateway/epp/greeting.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {

// The greeting that workers hand out.
class Greeter {
 public:
  void publish(std::shared_ptr<const epp::GreetingTemplate> greeting);
  // Changes with every publish, so that a worker can keep its copy without taking the lock.
  [[nodiscard]] std::uint64_t version() const { return version_.load(std::memory_order_acquire); }
  [[nodiscard]] std::shared_ptr<const epp::GreetingTemplate> greeting() const;

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const epp::GreetingTemplate> greeting_;
  std::atomic<std::uint64_t> version_{0};
};

// Probes every backend (connect, greeting, hello), keeps their health, and makes our greeting from theirs.
class Prober final : public core::Task {
 public:
  Prober(PoolManager& pools, Greeter& greeter);
  ~Prober() override;

  // After the pools has a new topology.
  void update();

 private:
  class Probe;

  void run() override;
  void set_menus();

  PoolManager& pools_;
  Greeter& greeter_;
  core::Time first_greeting_by_;
  std::map<const Backend*, std::unique_ptr<Probe>> probes_;
};

}  // namespace eppgate::upstream
