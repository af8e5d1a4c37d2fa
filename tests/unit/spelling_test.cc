// Frames that differ only in spelling get the same verdict from any chain.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "gateway/epp/dns_name.h"
#include "tests/support/frames.h"
#include "tests/support/mutator.h"
#include "tests/support/world.h"

namespace eppgate::test {
namespace {

// What a create means.
struct Meaning {
  std::string name;
  int years;
  bool has_v6;
  int fee;
  bool is_refundable;
};

class Speller {
 public:
  explicit Speller(Mutator& random) : random_(random) {}

  std::string frame(const Meaning& meaning) {
    const std::string address = meaning.has_v6
                                    ? "<~hostAddr ip='v6'>" + text(any_of({"2001:db8::1", "2001:DB8:0:0::01"}))
                                    : any_of({"<~hostAddr>", "<~hostAddr ip=' v4'>"}) + text("192.0.2.1");
    const std::string more = fmt::format(
        "<~period unit='{}'>{}</~period><~ns><~hostAttr><~hostName>{}</~hostName>{}</~hostAddr></~hostAttr></~ns>",
        any_of({"y", " y ", "&#121;"}), text(zeros() + std::to_string(meaning.years)), name("ns." + meaning.name),
        address);
    const std::string fee =
        fmt::format("</create><extension><create xmlns='{}'><fee refundable='{}'>{}</fee></create></extension>",
                    epp::kFeeUri, meaning.is_refundable ? any_of({"1", "true"}) : any_of({"0", " false"}),
                    text(any_of({"", "+"}) + zeros() + std::to_string(meaning.fee) + any_of({"", ".", ".0", ".000"})));
    const std::string whole = replaced(create(name(meaning.name), "t-1", more), "</create>", fee);
    const std::string prefix = any_of({"domain", "d", "fee"});
    return replaced(replaced(replaced(whole, "<domain:", '<' + prefix + ':'), "</domain:", "</" + prefix + ':'),
                    "xmlns:domain", "xmlns:" + prefix);
  }

 private:
  std::string any_of(std::initializer_list<const char*> texts) { return texts.begin()[random_.below(texts.size())]; }
  std::string zeros() { return any_of({"", "0", "000"}); }

  std::string name(const std::string& canonical) {
    std::string spelling = random_.below(2) == 0 ? epp::unicode_name(canonical) : canonical;
    for (char& c : spelling) c = c >= 'a' && c <= 'z' && random_.below(3) == 0 ? static_cast<char>(c - 32) : c;
    return text(spelling + any_of({"", "", ".", ".."}));
  }

  // It starts with an ASCII character.
  std::string text(const std::string& value) {
    const std::array first{value.substr(0, 1), fmt::format("&#{};", int{value[0]}),
                           "<![CDATA[" + value.substr(0, 1) + "]]>"};
    return any_of({"", " ", "\n\t"}) + random_.one_of(first) + any_of({"", "<!-- -->"}) + value.substr(1) +
           any_of({"", " "});
  }

  Mutator& random_;
};

std::string random_filter(Mutator& random, int number, const std::filesystem::path& reserved) {
  static const std::array kTests{"path: 'domain:period', value: '[6-9]|[1-9][0-9]'",
                                 "path: 'domain:period/@unit', value: m",
                                 "path: 'domain:hostAddr/@ip', value: v4",
                                 "path: 'domain:hostAddr', value: '2001:db8::1'",
                                 "path: 'create/domain:create/domain:name', value: 'bank\\.example'",
                                 "path: 'domain:hostName', value: 'ns\\.xn--.*'",
                                 "path: 'fee:fee', value: '0\\.00'",
                                 "path: 'fee:fee', value: '[1-9][0-9]'",
                                 "path: 'fee:fee/@refundable', value: '1'",
                                 "path: 'fee:fee/@refundable', value: 'false'"};
  const std::string element =
      fmt::format("commands: create, element: {{{}, present: {}}}", random.one_of(kTests), random.below(5) != 0);
  const std::string reject = fmt::format("reject: {{reason: rule{}}}", number);
  const std::array filters{
      fmt::format("rule: {{match: {{{}}}, {}}}", element, reject),
      fmt::format("rule: {{match: {{{}, suffixes: example}}, {}}}", element, reject),
      fmt::format("rule: {{match: {{name_pattern: 'xn--.*\\.test'}}, {}}}", reject),
      fmt::format("rule: {{match: {{{}}}, set: {{path: 'domain:period', value: '{}'}}}}", element, 1 + random.below(9)),
      fmt::format("rule: {{match: {{{}}}, remove: 'fee:create'}}", element),
      fmt::format("reserved_names: {{file: '{}'}}", reserved.string()),
      std::string("normalise_names: {}")};
  return "  - " + random.one_of(filters) + '\n';
}

TEST(Spelling, MakesNoDifferenceToAnyChain) {
  const TemporaryFolder folder;
  folder.write("reserved.txt", "bank.example\n");
  std::map<int, int> codes;
  for (std::size_t seed = 1; seed <= setting("EPPGATE_SEEDS", 150); ++seed) {
    Mutator random(seed);
    std::string settings = "filters:\n";
    for (int i = 0; i < 3; ++i) settings += random_filter(random, i, folder.path / "reserved.txt");
    World world(settings);
    const auto client = world.session();
    const Meaning meaning{random.one_of(std::array{"bank.example", "shop.example", "xn--bcher-kva.test"}),
                          random.one_of(std::array{1, 9, 10}), random.below(2) == 0,
                          random.one_of(std::array{0, 7, 70}), random.below(2) == 0};
    const std::string first = Speller(random).frame(meaning);
    const World::Answer expected = world.ask(*client, first);
    ++codes[expected.code];
    for (int i = 0; i < 4; ++i) {
      const std::string other = Speller(random).frame(meaning);
      const World::Answer answer = world.ask(*client, other);
      ASSERT_EQ(std::pair(answer.code, answer.reason), std::pair(expected.code, expected.reason))
          << settings << first << '\n'
          << other;
    }
  }
  EXPECT_EQ(codes.size(), 2U);
  EXPECT_GT(std::min(codes[1000], codes[2306]), 20);
}

}  // namespace
}  // namespace eppgate::test
