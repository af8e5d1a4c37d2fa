#pragma once

#include <functional>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "gateway/server/snapshot.h"

namespace eppgate::server {

// Gets an empty error on success.
using Completion = std::function<void(const std::string& error)>;

// Reads the configuration on a thread of its own, since a large one takes a while and the main loop has connections
// to accept meanwhile. Requests that come during one reading share the next.
class Reloader {
 public:
  // Runs on the reading thread, and throws if the configuration is unusable.
  using Load = std::function<std::shared_ptr<const Snapshot>()>;
  // Runs on the scheduler's thread, and must call the verdict sooner or later. The snapshot is null after an error.
  using Apply = std::function<void(const std::shared_ptr<const Snapshot>&, std::string error, Completion)>;

  Reloader(const core::Scheduler& scheduler, Load load, Apply apply)
      : mailbox_(scheduler.mailbox()), load_(std::move(load)), apply_(std::move(apply)) {}

  void request(Completion verdict);

 private:
  void begin();
  void finish(const std::shared_ptr<const Snapshot>& next, const std::string& error);

  std::shared_ptr<core::Mailbox> mailbox_;
  Load load_;
  Apply apply_;
  std::vector<Completion> running_;
  std::vector<Completion> wanted_;
  std::jthread thread_;
};

}  // namespace eppgate::server
