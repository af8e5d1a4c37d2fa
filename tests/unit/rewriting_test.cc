// Seeded properties of rewriting and translating.

#include <gmock/gmock.h>

#include "gateway/dialect/translation.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/schema/load.h"
#include "sandbox/registry.h"
#include "tests/support/frames.h"
#include "tests/support/mutator.h"
#include "tests/support/referee.h"
#include "tests/support/world.h"

namespace eppgate::test {
namespace {

// By our grammar, and by libxml2 where the official schemas are at hand.
testing::AssertionResult is_valid(const std::string& frame) {
  static const auto referee = corpus_path().empty()
                                  ? std::nullopt
                                  : std::optional(RefereeSchema(corpus_path() / "schemas" / "ietf" / "all.xsd"));
  epp::CommandReader reader;
  const epp::Problem* problem =
      reader.read(frame, {.grammar = schema::load_grammar().get(), .allow_server_frames = true});
  const std::string objection = problem != nullptr ? problem->message : referee ? referee->objection_to(frame) : "";
  return objection.empty() ? testing::AssertionSuccess() : testing::AssertionFailure() << objection << '\n' << frame;
}

// The same frame as different clients would write it.
std::string respelled(std::string frame, Mutator& random) {
  if (random.below(2) == 0) frame = replaced(replaced(frame, "<domain:", "<d:"), "</domain:", "</d:");
  if (frame.find("<d:") != std::string::npos) frame = replaced(frame, "xmlns:domain", "xmlns:d");
  for (std::size_t at = frame.find("><", 40); at != std::string::npos; at = frame.find("><", at + 2)) {
    if (random.below(3) == 0)
      frame.insert(at + 1, random.one_of(std::array{"\r\n  ", "<!-- a > b -->", "<?p q?>", "\t"}));
  }
  return frame;
}

TEST(Rewriting, IsValidAndLeavesEveryOtherByteAlone) {
  World world(R"(filters:
  - normalise_names
  - rule: {match: {element: {path: 'domain:period'}}, set: [{path: 'domain:period/@unit', value: y}, {path: 'domain:registrant', value: '<&>{registrar}'}]}
  - rule: {remove: 'domain:contact'})");
  const auto client = world.session();
  Mutator random(1);
  for (int i = 0; i < 1500; ++i) {
    const std::string name = random.one_of(std::array{"a.test", "B.Test.", "b&#252;cher.test", "<![CDATA[C]]>.test"});
    const bool has_period = random.below(2) == 0;
    const std::string sent = respelled(
        create(name, "t-1",
               std::string(has_period ? "<~period unit='m'>2</~period>" : "") + "<~registrant>old-one</~registrant>" +
                   (random.below(2) == 0 ? "<~contact type='tech'>gone-one</~contact>" : "")),
        random);
    ASSERT_EQ(world.ask(*client, sent).code, 1000) << sent;

    const xml::Node root = xml::parse_tree(sent).value_or(xml::Node{});
    const xml::Node& object = root["command"]["create"]["create"];
    std::string expected =
        object["contact"].exists() ? replaced(sent, std::string(object["contact"].source), "") : sent;
    const std::string normal = name[0] == 'B' ? "b.test" : name[0] == 'b' ? "xn--bcher-kva.test" : "c.test";
    if (name != "a.test") expected = replaced(expected, std::string(object["name"].inner), normal);
    if (has_period)
      expected = replaced(replaced(expected, "unit='m'", "unit=\"y\""), "old-one", "&lt;&amp;&gt;ClientX");
    ASSERT_EQ(world.seen.back(), expected);
    ASSERT_TRUE(is_valid(expected));
  }
}

TEST(Rewriting, WhatReachesABackendIsValidWhateverTheRuleDoes) {
  World world(R"(filters:
  - rule: {insert: {after: 'domain:name', xml: '<domain:period unit="y">1</domain:period>'}, match: {commands: [create, renew, transfer]}}
  - rule: {remove: ['domain:ns', 'contact:voice', 'contact:email']}
  - tag_transactions
  - add_extension: {xml: '<allocationToken:allocationToken>{name}</allocationToken:allocationToken>', match: {commands: check}})");
  std::vector<xml::Node> trees;
  for (const std::string& sample : own_samples()) trees.push_back(xml::parse_tree(sample).value_or(xml::Node{}));
  Mutator mutator(2);
  auto client = world.session();
  std::map<int, int> codes;
  for (int i = 0; i < 3000; ++i) {
    if (client->dropped) client = world.session();
    const std::string frame = mutator.reshape(mutator.one_of(trees), trees);
    world.seen.clear();
    const World::Answer answer = world.ask(*client, frame);
    ++codes[answer.code];
    ASSERT_TRUE(is_valid(answer.frame));
    if (answer.code != 1000 || frame.find("urn:example:other") != std::string::npos) continue;
    ASSERT_TRUE(is_valid(world.seen.at(0)));
    ASSERT_EQ(epp::find_text(answer.frame, "clTRID"), epp::find_text(frame, "clTRID"));
  }
  EXPECT_GT(codes[1000], 100);
  EXPECT_GT(codes[2306], 20);
}

std::string old_command(const std::string& object, const std::string& verb, const std::string& inside) {
  return replaced(object_command(object, verb, inside), "urn:ietf:params:xml:ns:", "urn:iana:xml:ns:");
}

TEST(Translation, GivesValidFramesAndReadsBackWhatWasWritten) {
  sandbox::Registry registry;
  std::string registrar;
  registry.answer(login(), registrar, {});
  const auto exchange = [&](const std::string& frame) {
    dialect::Asked asked;
    const std::string modern = dialect::to_modern(frame, epp::kEppUri, asked).frame;
    EXPECT_TRUE(is_valid(modern));
    const std::string reply = registry.answer(modern, registrar, {});
    EXPECT_TRUE(is_valid(reply));
    std::string old = dialect::to_2001(reply, asked).frame;
    EXPECT_EQ(epp::read_reply_head(old).code, epp::Code::ok) << old;
    return old;
  };
  Mutator random(3);
  const auto text = [&] {
    return std::string(random.one_of(std::array{"plain", "a &amp; b", "a\\1\\\\", "&lt;x&gt;", "it's"}));
  };
  const auto maybe = [&](const std::string& markup) { return random.below(2) == 0 ? markup : ""; };
  for (int i = 0; i < 150; ++i) {
    const std::string address = "<~name>" + text() + "</~name>" + maybe("<~org>" + text() + "</~org>") +
                                "<~addr><~street>" + text() + "</~street><~city>X</~city>" + maybe("<~pc>1234</~pc>") +
                                "<~cc>SE</~cc></~addr>";
    const std::string details = "<~ascii>" + address + "</~ascii>" +
                                maybe("<~i15d>" + replaced(address, "X", "Malmö") + "</~i15d>") +
                                maybe("<~voice x=\"1\">+46.812345</~voice>") + "<~email>a@b.test</~email>";
    const std::string records = "<~naptr><~order>" + std::to_string(i) +
                                "</~order><~pref>1</~pref><~flags>u</~flags><~svc>sip+E2U</~svc>" +
                                maybe("<~regex>!^.*$!" + text() + "!</~regex>") + "</~naptr>";
    const std::string secret = "<~authInfo type=\"pw\">" + text() + "</~authInfo>";
    for (const auto& [object, key, body] : {std::tuple("contact", "<~id>id-" + std::to_string(i) + "</~id>", details),
                                            {"e164", "<~dn>" + std::to_string(i) + ".6.4.e164.arpa</~dn>", records}}) {
      exchange(respelled(old_command(object, "create", key + body + secret), random));
      const std::string read = exchange(old_command(object, "info", key));
      for (const std::string& part : {key, body, secret})
        ASSERT_THAT(read, testing::HasSubstr(replaced(part, "~", std::string(object) + ':')));
    }
  }
}

// A filter with all four moments, which waits to be woken from another thread.
class Witness final : public chain::Filter {
 public:
  [[nodiscard]] chain::Verdict on_connect(const chain::Client& /*client*/) const override { return note("connect"); }
  void on_close(const chain::Client& /*client*/) const override { note("close"); }
  chain::Verdict on_reply(chain::Exchange& /*exchange*/) const override {
    return chain::Verdict::reply(epp::Code::failed, "too late");
  }

  chain::Verdict on_command(chain::Exchange& exchange) const override {
    if (exchange.command.verb == epp::Verb::login) return note("login");
    waker = exchange.client.task.waker();
    exchange.ask_for_reply();
    return released ? note("command") : chain::Verdict::ask_again(core::kNever, false);
  }

  chain::Verdict note(const std::string& moment) const {
    moments += moment + ' ';
    return {};
  }

  mutable std::string moments;
  mutable core::Waker waker;
  bool released = false;
};

TEST(Chain, AFilterMayWaitButNeverTurnsASentTransformIntoAFailure) {
  const auto witness = std::make_shared<Witness>();
  World world("", 1, [&](auto&&...) { return chain::Chain({{"witness", {}, false, witness}}); });
  const auto client = world.session();
  client->send(create());
  world.settle();
  EXPECT_EQ(world.seen.size(), 1U);
  witness->released = true;
  std::thread([&] { witness->waker.wake(); }).join();
  const World::Answer answer = world.await(*client);
  EXPECT_EQ(std::pair(answer.code, epp::find_text(answer.frame, "svTRID")), std::pair(1000, std::string("backend-1")));
  EXPECT_EQ(world.ask(*client, check()).code, 2400);
  client->hung_up = true;
  world.settle();
  EXPECT_EQ(witness->moments, "connect login command command close ");
}

}  // namespace
}  // namespace eppgate::test
