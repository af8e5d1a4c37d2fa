#include <gtest/gtest.h>

#include "gateway/telemetry/log.h"
#include "gateway/upstream/pools/backend_health.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using upstream::BackendHealth;
using upstream::Standing;

constexpr upstream::Work kCreate{epp::Class::transform, epp::Verb::create};
constexpr upstream::Work kDelete{epp::Class::transform, epp::Verb::remove};
constexpr upstream::Work kCheck{epp::Class::query, epp::Verb::check};

class Health : public testing::Test {
 protected:
  Health() {
    log::silence();
    health.note_probe_passed(settings.health, false, now);
  }

  void fail(upstream::Work work, int times = 1, const std::string& registrar = "ClientX",
            bool others_are_served = false) {
    for (int i = 0; i < times; ++i)
      health.note_failure(*health.record_of(registrar), {work, now, "no reply", true, others_are_served}, settings,
                          now);
  }

  void serve(upstream::Work work, int times = 1) {
    for (int i = 0; i < times; ++i) health.note_success(*health.record_of("ClientX"), work, settings, now);
  }

  [[nodiscard]] Standing standing(upstream::Work work, const std::string& registrar = "ClientX") const {
    return health.standing(registrar, work.kind, now);
  }

  config::Pool settings;
  core::Time now{1000h};
  BackendHealth health{"test"};
};

TEST_F(Health, AGoodPastHidesNothing) {
  serve(kCreate, 100'000);
  fail(kCreate, 3);
  EXPECT_EQ(standing(kCheck, "ClientY"), Standing::ejected);
}

TEST_F(Health, EachFailedTrialDoublesTheEjectionUpToALimit) {
  fail(kCheck, 3);
  for (const core::Duration lasts : {10s, 20s, 40s, 80s, 160s, 160s}) {
    now += lasts - 1ms;
    EXPECT_EQ(standing(kCheck), Standing::ejected);
    now += 1ms;
    EXPECT_EQ(standing(kCheck), Standing::trial);
    EXPECT_EQ(standing(kCreate), Standing::recovering);
    fail(kCheck);
  }
}

TEST_F(Health, OnlyTheVerbThatFailedPassesATrial) {
  fail(kCreate, 3);
  now += 10s;
  EXPECT_EQ(standing(kCreate), Standing::recovering);
  serve(kCheck);
  serve(kDelete, 5);
  EXPECT_EQ(standing(kCreate), Standing::trial);
  health.note_sent(*health.record_of("ClientX"), kCreate.kind, settings, now);
  EXPECT_EQ(standing(kCreate), Standing::recovering) << "one at a time";
  serve(kCreate, 2);
  EXPECT_EQ(standing(kCreate), Standing::healthy);
  EXPECT_EQ(health.report(now).reason, "");
}

TEST_F(Health, ATrialCanBeHastenedButNotAtOnce) {
  fail(kCheck, 3);
  EXPECT_FALSE(health.hasten_trial("ClientX", now + 2s));
  now += 3s;
  EXPECT_TRUE(health.hasten_trial("ClientX", now));
  EXPECT_EQ(standing(kCheck), Standing::trial);
}

TEST_F(Health, ATrialWithoutTrafficKeepsNoAlertFiring) {
  fail(kCheck, 3);
  EXPECT_EQ(health.report(now + 19s).state, BackendHealth::State::down);
  EXPECT_EQ(health.report(now + 20s).state, BackendHealth::State::up);
  EXPECT_EQ(health.report(now + 20s).reason, "on trial: 3 queries failed: no reply");
}

TEST_F(Health, ASecondRegistrarsFailureEjectsItForAll) {
  fail(kCreate, 20, "ClientX", true);
  EXPECT_EQ(standing(kCreate), Standing::ejected);
  EXPECT_EQ(standing(kCreate, "ClientY"), Standing::healthy);
  fail(kCreate, 1, "ClientY", true);
  EXPECT_EQ(standing(kCreate, "ClientZ"), Standing::ejected);
}

TEST_F(Health, ABackendThatRestartsIsForgiven) {
  fail(kCreate, 3);
  for (int i = 0; i < 3; ++i) health.note_probe_failed(settings.health, "refused", now);
  EXPECT_EQ(standing(kCheck), Standing::down);
  for (int i = 0; i < 2; ++i) health.note_probe_passed(settings.health, false, now);
  EXPECT_EQ(standing(kCreate), Standing::healthy);
}

}  // namespace
}  // namespace eppgate::test
