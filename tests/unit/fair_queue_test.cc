#include "gateway/upstream/pools/fair_queue.h"

#include <array>
#include <deque>

#include <gtest/gtest.h>

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using upstream::FairQueue;

// Sessions in lockstep before some gateways, on a fake clock.
class Contest {
 public:
  struct Sessions {
    std::string registrar;
    int count;
    core::Duration work;  // on average
    std::size_t weight = 1;
    std::size_t gateway = 0;
  };

  Contest(std::size_t gateways, std::size_t max_in_flight, const std::vector<Sessions>& all) : queues_(gateways) {
    for (FairQueue& queue : queues_) queue.set_limit(max_in_flight);
    for (const Sessions& each : all) {
      for (int i = 0; i < each.count; ++i) sessions_.push_back({each});
    }
  }

  // Of the time held in all, in percent.
  std::map<std::string, double> shares() {
    run(3s);
    held_.clear();
    run(10s);
    double total = 0;
    for (const auto& [registrar, seconds] : held_) total += seconds;
    for (auto& [registrar, seconds] : held_) seconds *= 100 / total;
    return held_;
  }

 private:
  struct Session {
    Sessions kind;
    std::unique_ptr<upstream::InFlightPermit> turn;
    core::Time ends_at = core::kNever;
  };

  void run(core::Duration time) {
    for (const core::Time end = clock_.now() + time; clock_.now() < end;) {
      core::Time next = core::kNever;
      for (Session& session : sessions_) step(session);
      for (Session& session : sessions_) {
        if (session.turn->granted() && session.ends_at == core::kNever) start_work(session);
        next = std::min(next, session.ends_at);
      }
      if (clock_.now() >= report_at_) report();
      clock_.set_now(next);
    }
  }

  void step(Session& session) {
    if (session.turn && session.ends_at > clock_.now()) return;
    session.turn.reset();
    session.ends_at = core::kNever;
    session.turn = queues_[session.kind.gateway].enter(session.kind.registrar, session.kind.weight, 1000, task_);
  }

  void start_work(Session& session) {
    const core::Duration work = clock_.jittered(session.kind.work);
    session.ends_at = clock_.now() + work;
    held_[session.kind.registrar] += std::chrono::duration<double>(work).count();
  }

  void report() {
    report_at_ = clock_.now() + 100ms;
    for (FairQueue& queue : queues_) {
      FairQueue::Loads elsewhere;
      for (const FairQueue& other : queues_) {
        for (const auto& [registrar, load] : other.loads(clock_.now()))
          elsewhere[registrar] += &other != &queue ? load : 0;
      }
      queue.set_loads_elsewhere(elsewhere);
    }
  }

  core::Scheduler clock_{1};
  core::Callback task_{clock_, [] {}};
  std::deque<FairQueue> queues_;
  std::vector<Session> sessions_;
  std::map<std::string, double> held_;
  core::Time report_at_;
};

TEST(FairQueue, SharesTimeByWeightWhateverTheCommandsAndSessions) {
  auto shares = Contest(1, 4, {{"many", 60, 10ms}, {"long", 6, 90ms}, {"double", 6, 10ms, 2}}).shares();
  EXPECT_NEAR(shares["many"], 25, 1);
  EXPECT_NEAR(shares["long"], 25, 1);
  EXPECT_NEAR(shares["double"], 50, 1);
}

TEST(FairQueue, ConnectingToMoreGatewaysGainsNothing) {
  auto shares = Contest(2, 4, {{"both", 8, 10ms}, {"both", 8, 10ms, 1, 1}, {"one", 8, 10ms}}).shares();
  EXPECT_NEAR(shares["one"], 50, 4);

  shares = Contest(3, 4,
                   {{"all", 8, 40ms},
                    {"all", 8, 40ms, 1, 1},
                    {"all", 8, 40ms, 1, 2},
                    {"two", 8, 10ms},
                    {"two", 8, 10ms, 1, 1},
                    {"one", 8, 10ms}})
               .shares();
  for (const auto& [registrar, share] : shares) EXPECT_NEAR(share, 33.3, 4) << registrar;
}

TEST(FairQueue, ALineIsBounded) {
  core::Scheduler clock;
  core::Callback task(clock, [] {});
  FairQueue queue;
  queue.set_limit(1);
  const std::array turns{queue.enter("a", 1, 1, task), queue.enter("a", 1, 1, task), queue.enter("b", 1, 1, task)};
  EXPECT_EQ(queue.enter("a", 1, 1, task), nullptr);
  EXPECT_NE(turns[2], nullptr);
}

}  // namespace
}  // namespace eppgate::test
