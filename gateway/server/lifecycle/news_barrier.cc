#include "gateway/server/lifecycle/news_barrier.h"

#include <utility>

namespace eppgate::server {
namespace {

constexpr core::Duration kSyncTimeout = std::chrono::seconds(1);

}  // namespace

void NewsBarrier::add(ProcessLink& link) {
  neighbours_.try_emplace(&link);
  link.send({{"type", "sync"}, {"number", rounds_so_far_}});  // shows that this process answers
}

void NewsBarrier::remove(ProcessLink& link) {
  neighbours_.erase(&link);
  std::erase_if(rounds_, [&link](const Round& round) { return round.asker == &link; });
  wake();
}

void NewsBarrier::take(ProcessLink& from, const Json& message) {
  const Json& type = message.at("type");
  const auto neighbour = neighbours_.find(&from);
  if ((type != "sync" && type != "synced") || neighbour == neighbours_.end()) return;
  const auto number = message.at("number").get<std::uint64_t>();
  neighbour->second.is_awaited = true;
  if (type == "synced") {
    neighbour->second.answered_round = number;
    return wake();
  }
  begin_round(&from, [this, &from, number] {
    send_news_();
    from.send({{"type", "synced"}, {"number", number}});
  });
}

void NewsBarrier::begin_round(const ProcessLink* asker, std::function<void()> done) {
  rounds_.push_back({++rounds_so_far_, asker, now() + kSyncTimeout, std::move(done)});
  for (const auto& [link, neighbour] : neighbours_) {
    if (link == asker || link->is_backed_up()) continue;
    send_news_();
    link->send({{"type", "sync"}, {"number", rounds_so_far_}});
  }
  wake();
}

bool NewsBarrier::has_ended(const Round& round) {
  bool has_all_answers = true;
  for (auto& [link, neighbour] : neighbours_) {
    if (link == round.asker || neighbour.answered_round >= round.number) continue;
    if (now() >= round.deadline) neighbour.is_awaited = false;
    if (neighbour.is_awaited) has_all_answers = false;
  }
  return has_all_answers;
}

// Rounds end in any order. Two processes that ask each other at once would otherwise each wait for the other.
void NewsBarrier::run() {
  for (auto round = rounds_.begin(); round != rounds_.end();) {
    if (has_ended(*round)) {
      const std::function<void()> done = std::move(round->done);
      round = rounds_.erase(round);
      done();
    } else {
      wake_by(round->deadline);
      ++round;
    }
  }
}

}  // namespace eppgate::server
