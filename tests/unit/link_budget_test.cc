#include "gateway/upstream/accounts/link_budget.h"

#include <gtest/gtest.h>

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using upstream::LinkBudget;

// The budgets of two processes in an upgrade, with one place between them.
class SharedLinkBudget : public testing::Test {
 protected:
  SharedLinkBudget() {
    for (LinkBudget* budget : {&older, &newer}) budget->set_shared(true, clock.now());
  }

  std::unique_ptr<upstream::LinkPermit> ask(LinkBudget& budget) {
    clock.set_now(clock.now() + 1ms);
    return budget.request(LinkBudget::Need::essential, holder);
  }

  void exchange_news() {
    const LinkBudget::Use of_older = older.use();
    older.set_use_elsewhere(newer.use(), clock.now());
    newer.set_use_elsewhere(of_older, clock.now());
  }

  void settle() {
    const std::uint64_t of_older = older.last_open_claim();
    const std::uint64_t of_newer = newer.last_open_claim();
    exchange_news();
    older.settle_claims(of_older, clock.now());
    newer.settle_claims(of_newer, clock.now());
  }

  core::Scheduler clock;
  core::Callback holder{clock, [] {}};
  LinkBudget older;
  LinkBudget newer;
};

TEST_F(SharedLinkBudget, TheLastPlaceGoesToWhoeverAskedFirst) {
  auto first = ask(newer);
  const auto second = ask(older);
  settle();
  EXPECT_FALSE(first->is_granted() || second->is_granted());
  exchange_news();
  settle();
  EXPECT_TRUE(first->is_granted());
  EXPECT_FALSE(second->is_granted());
  first.reset();
  exchange_news();
  settle();
  EXPECT_TRUE(second->is_granted());
}

TEST_F(SharedLinkBudget, NewsFromBeforeAClaimDoesNotSettleIt) {
  older.set_limit(2, clock.now());
  const auto early = ask(older);
  const std::uint64_t asked_about = older.last_open_claim();
  const auto late = ask(older);
  older.settle_claims(asked_about, clock.now());
  EXPECT_TRUE(early->is_granted());
  EXPECT_FALSE(late->is_granted());
}

TEST_F(SharedLinkBudget, AClaimIsGrantedOnceTheOtherProcessHasGone) {
  const auto permit = ask(newer);
  EXPECT_FALSE(permit->is_granted());
  newer.set_shared(false, clock.now());
  EXPECT_TRUE(permit->is_granted());
}

}  // namespace
}  // namespace eppgate::test
