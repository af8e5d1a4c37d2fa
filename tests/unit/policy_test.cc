// Limits and session policy, on a fake clock that starts at noon on 15 January 2030.

#include <thread>

#include <gmock/gmock.h>

#include "gateway/policy/fleet/leases.h"
#include "gateway/policy/ledger.h"
#include "gateway/telemetry/families.h"
#include "tests/support/frames.h"
#include "tests/support/world.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

class Example : public World {
 public:
  explicit Example(const std::string& name, const std::string& registrars = {})
      : World("filters: [policy-" + name + ".yaml]\nregistrars: [" + registrars + "{id: '*', common_name: '{id}'}]") {
    result_of = [](const epp::Command& asked) {
      if (asked.keys.empty() || !asked.keys[0].value.starts_with("taken") || asked.verb == epp::Verb::check)
        return 1000;
      return asked.verb == epp::Verb::create ? 2302 : 2201;
    };
  }
};

// How many in a row get `code`, of at most `most`.
int run_of(World& world, Remote& client, const std::string& frame, int most, int code = 1000) {
  int count = 0;
  while (count < most && world.ask(client, frame).code == code) ++count;
  return count;
}

int login_code(World& world, const std::string& frame = login(), const std::string& certificate = "ClientX",
               const std::string& listener = "main", const std::string& address = "192.0.2.1") {
  const auto client = world.connect(certificate, listener, address);
  world.await(*client);
  return world.ask(*client, frame).code;
}

TEST(PolicyExamples, Co) {
  Example world("co");
  const auto client = world.session();
  EXPECT_EQ(world.ask(*client, create("taken.co")).took, 2s);
  EXPECT_EQ(world.ask(*client, create("free.co")).took, 0s);
  EXPECT_EQ(world.ask(*client, check(std::vector<std::string>(50, "a.co"))).code, 1000);
  EXPECT_EQ(world.ask(*client, check(std::vector<std::string>(51, "a.co"))).code, 2306);
  for (int i = 1; i < 100; ++i) world.session();
  world.advance(10s);
  EXPECT_EQ(login_code(world), 2502);
  EXPECT_EQ(world.await(*client).took, 290s);
  EXPECT_TRUE(client->dropped);
}

TEST(PolicyExamples, Afnic) {
  Example world("afnic");
  const auto client = world.session();
  std::vector<core::Duration> times;
  for (const std::string& frame :
       {check({"first.fr"}), check({"a.fr"}), check({"A.FR."}), check({"b.fr"}), check({"a.fr"}), create("taken.fr"),
        check({"a.fr"}), object_command("domain", "info", "<~name>taken.fr</~name>")}) {
    times.push_back(world.ask(*client, frame).took);
  }
  EXPECT_THAT(times, testing::ElementsAre(2s, 0s, 0s, 0s, 2s, 2s, 0s, 1s));
}

TEST(PolicyExamples, Nominet) {
  Example world("nominet",
                "{id: TAG-ONE, common_name: '{id}', group: m}, {id: TAG-TWO, common_name: '{id}', group: m}, ");
  EXPECT_EQ(run_of(world, *world.session("TAG-ONE"), create("taken.uk"), 600, 2302), 600);
  world.advance(23h);
  const auto client = world.session("TAG-TWO");
  EXPECT_EQ(run_of(world, *client, create("taken.uk"), 600, 2302), 400);
  EXPECT_EQ(world.ask(*client, create("free.uk")).reason,
            "the limit nominet-taken-names (1000 in 1d) is reached; retry at 2030-01-17T11:00:00.000Z");
  EXPECT_EQ(run_of(world, *client, check(std::vector<std::string>(100, "a.uk")), 60), 60);
  EXPECT_EQ(world.ask(*world.session("Another"), create("free.uk")).code, 1000);
  world.advance(23h);
  EXPECT_EQ(world.ask(*world.session("TAG-ONE"), create("free.uk")).code, 2308);
  world.advance(1h);
  for (const std::string& frame : {create("free.uk"), check()})
    EXPECT_EQ(world.ask(*world.session("TAG-ONE"), frame).code, 1000);
}

TEST(PolicyExamples, DnsBelgium) {
  Example world("dns-belgium");
  const auto client = world.session();
  EXPECT_EQ(run_of(world, *client, create("free.be"), 200), 100);
  EXPECT_THAT(world.ask(*client, create("free.be")).reason,
              HasSubstr("dns-belgium-protected (100 a day) is reached; retry at 2030-01-16T00:00:00.000Z"));
  EXPECT_EQ(world.ask(*client, check()).code, 1000);

  const auto careless = world.session("ClientY");
  EXPECT_EQ(run_of(world, *careless, create("taken.be"), 9, 2302), 9);
  EXPECT_EQ(run_of(world, *careless, create("a.be", "t-1", "<invalid/>"), 20, 2001), 10);
  EXPECT_THAT(world.ask(*careless, check()).reason, HasSubstr("hit-points"));
  world.advance(12h);
  for (const char* registrar : {"ClientX", "ClientY"})
    EXPECT_EQ(world.ask(*world.session(registrar), create("free.be")).code, 1000);
}

TEST(PolicyExamples, Norid) {
  Example world("norid", "{id: Large, common_name: '{id}', max_sessions: 9}, ");
  const auto client = world.session();
  EXPECT_EQ(login_code(world), 2502);
  EXPECT_EQ(run_of(world, *client, check(), 300), 240);
  world.advance(100s);
  EXPECT_THAT(world.ask(*client, check()).reason, HasSubstr("retry at 2030-01-15T12:05:00.000Z"));
  EXPECT_EQ(run_of(world, *client, create(), 1000), 1000 - 242);
  EXPECT_TRUE(client->dropped);
  world.advance(200s);
  EXPECT_EQ(world.ask(*world.session(), check()).code, 1000);
  for (int i = 0; i < 9; ++i) world.session("Large");
  EXPECT_EQ(login_code(world, login("Large"), "Large"), 2502);
}

TEST(PolicyExamples, Ee) {
  Example world("ee");
  const auto client = world.session();
  client->send(create("taken.ee"));
  client->send(create("taken.ee"));
  for (int i = 0; i < 2; ++i) EXPECT_EQ(world.await(*client).took, 1s) << "pipelining must not dodge the stall";
  EXPECT_EQ(run_of(world, *client, check(), 200), 96);
  EXPECT_TRUE(client->dropped);
  world.advance(1min);
  for (int i = 0; i < 4; ++i) world.session();
  EXPECT_EQ(login_code(world), 2502);
}

TEST(RateLimit, ABucketRefillsAndSparesHelloAndLogout) {
  World world("filters: [{rate_limit: {name: all, rate: 2/s, burst: 5}}]");
  const auto client = world.session();
  EXPECT_EQ(run_of(world, *world.session(), check(), 9), 3);
  EXPECT_EQ(world.ask(*client, check()).reason, "the limit all (2/s) is reached; retry in 0.500 s");
  EXPECT_THAT(world.ask(*client, epp::write_hello(epp::kEppUri)).frame, HasSubstr("<greeting>"));
  world.advance(1s);
  EXPECT_EQ(run_of(world, *client, check(), 9), 2);
  EXPECT_EQ(world.ask(*client, command("<logout/>")).code, 1500);
}

TEST(RateLimit, ADelayIsBoundedAndServesInOrder) {
  World world("filters: [{rate_limit: {match: {commands: check}, rate: 1/s, over: delay, max_delay: 2s}}]");
  std::vector<std::shared_ptr<Remote>> clients{world.session(), world.session(), world.session(), world.session()};
  for (const auto& client : clients) client->send(check());
  EXPECT_EQ(world.await(*clients[3]).code, 2308);
  for (std::size_t i = 0; i < 3; ++i) EXPECT_EQ(world.await(*clients[i]).took, i == 0 ? 0s : 1s);
}

TEST(RateLimit, KeysTiersAndOverrides) {
  const std::string registrars =
      "registrars: [{id: Gold, tier: gold, common_name: '{id}'}, {id: '*', common_name: '{id}'}]\n";
  const auto allowed = [&](const std::string& more, const std::string& registrar, const std::string& address) {
    World world(registrars + "filters: [{rate_limit: {match: {commands: check}, limit: 3, window: month, " + more +
                "}}]");
    run_of(world, *world.session(), check(), 2);
    return run_of(world, *world.session(registrar, "main", address), check(), 9);
  };
  EXPECT_EQ(allowed("per: registrar", "ClientX", "192.0.2.9"), 1);
  EXPECT_EQ(allowed("per: session", "ClientX", "192.0.2.1"), 3);
  EXPECT_EQ(allowed("per: address", "ClientY", "192.0.2.1"), 1);
  EXPECT_EQ(allowed("per: address", "ClientX", "192.0.2.9"), 3);
  EXPECT_EQ(allowed("per: listener", "ClientY", "192.0.2.9"), 1);
  EXPECT_EQ(allowed("overrides: {gold: {limit: 5}}", "Gold", "192.0.2.1"), 5);
  EXPECT_EQ(allowed("overrides: {gold: {limit: 5}, Gold: unlimited}", "Gold", "192.0.2.1"), 9);
  EXPECT_EQ(allowed("shadow: true", "ClientX", "192.0.2.1"), 9);
}

TEST(RateLimit, MatchesHoursSuffixesAndPools) {
  World world(
      "sessions: {idle_timeout: 40d}\nfilters: [{rate_limit: {match: {hours: '23:00-01:00', suffixes: drop.test, "
      "pools: main}, limit: 1, window: month}}]");
  const auto client = world.session();
  EXPECT_EQ(run_of(world, *client, create("a.drop.test"), 3), 3);
  world.advance(12h);
  EXPECT_EQ(run_of(world, *client, create("a.DROP.test"), 3), 1);
  EXPECT_THAT(world.ask(*client, create("a.drop.test")).reason, HasSubstr("retry at 2030-02-01T00:00:00.000Z"));
  EXPECT_EQ(run_of(world, *client, create("a.test"), 3), 3);
}

TEST(RateLimit, CountsSurviveAReloadAndKeysAreBounded) {
  const std::string rules =
      "filters: [{rate_limit: {name: a, limit: 500, window: day}}, {rate_limit: {name: b, per: name, rate: 1/h, "
      "max_keys: 50}}]";
  World world(rules);
  const auto client = world.session();
  for (int i = 0; i < 300; ++i) world.ask(*client, check({std::to_string(i)}));
  EXPECT_EQ(world.shared.ledger.table("b").size(), 50U);
  world.reload(rules);
  EXPECT_EQ(run_of(world, *client, command("<poll op='req'/>"), 500), 199);
}

TEST(Quota, TheNamesOfRelease110LeadToTheSameCounts) {
  static_assert(std::is_same_v<epp::Menu, epp::Services> && std::is_same_v<policy::Bill, policy::Charges>);
  policy::Ledger ledger;
  policy::Book& book = ledger.book("limit");
  const std::shared_ptr<policy::Account> account = book.account("key");
  EXPECT_EQ(account, ledger.table("limit").quota("key"));
  EXPECT_EQ(ledger.accounts_of("key"), std::vector{account});
}

TEST(Leases, ALeaseLastsAsLongAsItsQuota) {
  policy::Leases leases;
  policy::QuotaTable table("limit");
  table.set_capacity(2);
  const auto held = table.quota("held");
  leases.of(held).fleet_used = 7;
  for (int i = 0; i < 5000; ++i) {
    policy::Lease& lease = leases.of(table.quota(std::to_string(i)));
    ASSERT_EQ(std::exchange(lease.fleet_used, 1), 0) << "it got the lease of a quota that was forgotten";
  }
  EXPECT_EQ(leases.used_in_fleet(*held), 7);
}

TEST(Quota, AWorkerThatWasHeldUpRefusesNothingForIt) {
  const core::Scheduler stalled;
  core::Scheduler running;
  running.set_now(stalled.now() + 2s);
  const policy::Window window{policy::Window::Kind::bucket, 2, 10ms};
  policy::Quota quota("limit", "key", false);
  quota.adopt({window}, running);
  EXPECT_TRUE(quota.spend(window, 1, running).is_made);
  EXPECT_TRUE(quota.spend(window, 1, stalled).is_made);
  EXPECT_EQ(quota.spend(window, 1, stalled).wait, 10ms);
}

TEST(Quota, IsExactAcrossThreads) {
  const core::Scheduler clock;
  for (const auto kind : {policy::Window::Kind::bucket, policy::Window::Kind::rolling, policy::Window::Kind::day}) {
    const policy::Window window{kind, 7777, 1h};
    policy::Quota quota("limit", "key", false);
    quota.adopt({window}, clock);
    std::atomic<int> granted{0};
    const auto spend = [&] {
      for (int i = 0; i < 5000; ++i) granted += quota.spend(window, 1, clock).is_made ? 1 : 0;
    };
    {
      const std::array threads{std::jthread(spend), std::jthread(spend), std::jthread(spend)};
    }
    EXPECT_EQ(granted, 7777);
  }
}

TEST(Logins, GuessingIsLockedOutButAStrangerCannotLockAnyone) {
  World world("sessions: {login_lock: {after: 4, within: 10m, for: 15m}}");
  for (int i = 0; i < 10; ++i) EXPECT_EQ(login_code(world, login("ClientX", "wrong-pass"), "Stranger"), 2200);
  EXPECT_EQ(login_code(world), 1000);

  const auto client = world.connect();
  world.await(*client);
  for (const int code : {2200, 2200, 2501}) EXPECT_EQ(world.ask(*client, login("ClientX", "wrong-pass")).code, code);
  EXPECT_TRUE(client->dropped);
  EXPECT_EQ(login_code(world, login("ClientX", "wrong-pass")), 2200);
  world.seen.clear();
  EXPECT_EQ(login_code(world), 2200);
  EXPECT_TRUE(world.seen.empty());
  EXPECT_EQ(login_code(world, login(), "ClientX", "main", "192.0.2.2"), 1000);
  world.advance(15min);
  EXPECT_EQ(login_code(world), 1000);
}

TEST(Sessions, APermitIsFreedOnEveryWayOut) {
  World world("sessions: {per_registrar: 1, max_age: 1h, idle_timeout: 40m}");
  const std::vector<std::function<void(Remote&)>> ways{
      [](Remote& client) { client.send(command("<logout/>")); },
      [](Remote& client) { client.hung_up = true; },
      [](Remote& client) { client.hung_up = client.reset = true; },
      [](Remote& client) { client.inbound = "garbage"; },
      [&](Remote&) { world.advance(40min); },
      [&](Remote& client) {
        for (int i = 0; i < 2; ++i) {
          world.advance(30min);
          EXPECT_EQ(world.ask(client, check()).code, i == 0 ? 1000 : 2500);
        }
      },
  };
  for (const auto& leave : ways) {
    const auto client = world.session();
    EXPECT_EQ(login_code(world), 2502);
    leave(*client);
    world.settle();
    EXPECT_EQ(login_code(world, login("ClientX", "wrong-pass")), 2200);
    EXPECT_EQ(world.shared.caps.count("registrar:ClientX"), 0U);
  }
}

TEST(Sessions, ADropCatchListenerHasItsOwnCapAndHours) {
  World world(R"(sessions: {per_registrar: 1}
listeners:
  - {name: main, listen: '127.0.0.1:700', tls: &tls {certificate: a, key: b}}
  - {name: drop, listen: '127.0.0.1:701', tls: *tls, per_registrar: 2}
filters: [{rule: {at: connect, match: {listeners: drop, hours: '13:00-12:00'}, reject: {}}}])");
  EXPECT_EQ(login_code(world), 1000);
  for (const int code : {1000, 1000, 2502}) EXPECT_EQ(login_code(world, login(), "ClientX", "drop"), code);
  world.advance(1h);
  EXPECT_EQ(world.await(*world.connect("ClientX", "drop")).frame, "");
}

TEST(Metrics, RegistrarLabelsAreBounded) {
  World world("admin: {max_registrar_labels: 5}");
  std::set<std::string> labels;
  for (int i = 0; i < 3000; ++i) labels.insert(world.shared.registrars.enrol("Client" + std::to_string(i), {}, 5));
  EXPECT_EQ(labels.size(), 6U);
}

}  // namespace
}  // namespace eppgate::test
