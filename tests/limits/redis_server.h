#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include <sys/types.h>

#include "gateway/core/scheduler.h"
#include "gateway/core/store.h"
#include "tests/support/frames.h"

struct redisContext;

namespace eppgate::test {

// A real Redis on a socket of its own, whose scripts read the time from the test's clock.
class RedisServer final : public core::Store {
 public:
  // Throws if redis-server does not start.
  RedisServer();
  RedisServer(const RedisServer&) = delete;
  RedisServer& operator=(const RedisServer&) = delete;
  ~RedisServer();

  // Empties it. Replies come through the mailbox of `clock`.
  void start_afresh(const core::Scheduler& clock);

  [[nodiscard]] std::uint64_t connection() const override { return 1; }
  // Throws if Redis reports an error.
  void call(std::vector<std::string> command, std::function<void(Reply)> done) override;

 private:
  std::vector<std::string> run(const std::vector<std::string>& command);

  TemporaryFolder folder_;
  pid_t pid_ = 0;
  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
  const core::Scheduler* clock_ = nullptr;
  std::int64_t microseconds_ = 0;
  std::map<std::string, std::string> digests_;  // by script
};

}  // namespace eppgate::test
