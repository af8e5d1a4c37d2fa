#include "gateway/telemetry/history.h"

#include <gtest/gtest.h>

namespace eppgate::test {
namespace {

TEST(History, IsBoundedAndNoFloodPushesOutAnothersTrouble) {
  telemetry::History history;
  history.add({.kind = "ended", .registrar = "Quiet", .is_proven = true, .cause = "idle_timeout"});
  history.add({.kind = "ended", .registrar = "Busy", .is_proven = true, .cause = "kicked"});
  for (int i = 0; i < 6000; ++i) {
    history.add({.kind = "login_refused", .registrar = "Quiet", .address = std::to_string(i), .cause = "not_bound"});
    history.add({.kind = "ended", .registrar = "Busy", .is_proven = true, .cause = "logout"});
    history.add({.kind = "ended", .registrar = std::to_string(i % 50), .is_proven = true, .cause = "max_age"});
  }
  const auto with_cause = [&](std::string_view cause) {
    return history.select([cause](const auto& event) { return event.cause == cause; });
  };
  EXPECT_EQ(with_cause("idle_timeout").size(), 1U);
  EXPECT_EQ(with_cause("kicked").size(), 1U);
  EXPECT_EQ(with_cause("logout").size(), 200U);
  EXPECT_EQ(with_cause("max_age").size(), 4998U);
  ASSERT_EQ(with_cause("not_bound").size(), 5000U);
  EXPECT_EQ(with_cause("not_bound").front().address, "1000");
}

}  // namespace
}  // namespace eppgate::test
