#pragma once

#include <cstdint>
#include <functional>
#include <list>
#include <map>

#include "gateway/server/lifecycle/process_link.h"

namespace eppgate::server {

// Waits until every other process of the gateway has heard this one's news, and has sent its own since. A "sync" goes
// along the chain of processes and a "synced" comes back, each behind the news of its sender.
//
// A neighbour is awaited only once it has sent either message, which release 1.1.0 never does. One that hangs is
// awaited once, and then not until it speaks again.
class NewsBarrier final : public core::Task {
 public:
  NewsBarrier(core::Scheduler& scheduler, std::function<void()> send_news)
      : Task(scheduler), send_news_(std::move(send_news)) {}

  void add(ProcessLink& link);
  void remove(ProcessLink& link);
  // Ignores a message of any other type.
  void take(ProcessLink& from, const Json& message);
  // `done` is called on a later turn.
  void await(std::function<void()> done) { begin_round(nullptr, std::move(done)); }

 private:
  struct Neighbour {
    bool is_awaited = false;
    std::uint64_t answered_round = 0;
  };

  struct Round {
    std::uint64_t number;
    const ProcessLink* asker;  // null for this process
    core::Time deadline;
    std::function<void()> done;
  };

  void run() override;
  void begin_round(const ProcessLink* asker, std::function<void()> done);
  bool has_ended(const Round& round);

  std::function<void()> send_news_;
  std::map<ProcessLink*, Neighbour> neighbours_;
  std::list<Round> rounds_;
  std::uint64_t rounds_so_far_ = 0;
};

}  // namespace eppgate::server
