#include <gmock/gmock.h>

#include "config/text_file.h"
#include "config/yaml.h"
#include "gateway/net/proxy_protocol.h"
#include "tests/support/world.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

TEST(Configuration, ErrorsGiveThePlaceAndTheRemedy) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"sessions:\n  idle_timout: 1m", ":2:3: unknown key 'idle_timout'; did you mean 'idle_timeout'?"},
      {"workers: 1\nworkers: 2", ":2:1: the key 'workers' appears twice"},
      {"workers: 1\n---\nworkers: 2", ":3:1: a second YAML document"},
      {"workers: two", ":1:10: workers must be a whole number from 1 to 1024, got 'two'"},
      {"sessions:\n\tpipeline: 1", ":2:1: YAML is indented with spaces"},
      {"sessions: {idle_timeout: 10}", "a time with a unit"},
      {"sessions: [1]", "must be a mapping"},
      {"sessions: {a", "not valid YAML"},
      {"validation: {mode: strikt}", "did you mean 'strict'?"},
      {"pools: [{name: a, backends: ['::1:700']}]", "a host and port"},
      {"registrars: [{id: a, any_certificate: true, credentials: {main: {password_env: PATH}}}]", "home pool"},
      {"pools: [{name: a}]", "'backends' is missing"},
      {"pools: [{name: a, backends: 'b:1', protocol: nomulus, sessions: shared}]", "cannot be shared"},
      {"routes: [{suffix: a, pool: mian}]", "no pool named 'mian'; did you mean 'main'?"},
      {"routes: [{suffix: 'a b', pool: main}]", "not a valid name suffix"},
      {"routes: [{class: query, pool: main}]", "needs a pool with replica_of"},
      {"registrars: [{id: a}]", "needs certificates"},
      {"registrars: [{id: a, certificates: abc}]", "64 hex digits"},
      {"registrars: [{id: '*', subject: 'O=Registrars'}]", "must hold {id}"},
      {"registrars: [{id: a, any_certificate: yes, networks: []}]", "must not be empty"},
      {"filters: [{rate_limt: {}}]", "did you mean 'rate_limit'?"},
      {"filters: [{rate_limit: {rate: 5}}]", "a rate such as 100/s"},
      {"filters: [{rate_limit: {rate: 5/s, match: {commands: [hello]}}}]", "never pass through filters"},
      {"filters: [{rule: {remove: 'x:y'}}]", "unknown prefix"},
      {"filters: [{rule: {insert: {into: epp, xml: '<a>'}}}]", "one well-formed element"},
  };
  for (const auto& each : cases)
    EXPECT_THAT([&] { const World world(each.first); }, testing::ThrowsMessage<config::Error>(HasSubstr(each.second)));
}

TEST(Configuration, ValuesReadAsPeopleWriteThem) {
  const config::Node node = config::parse_yaml(
      "base: &b {n: 010, t: '1.5 H '}\nown: {<<: *b, n: 09, size: 64 kib, rate: 2 / 4s, flag: Yes}", "x");
  EXPECT_EQ(node["base"]["n"].integer(0, 0), 10U);
  EXPECT_EQ(node["own"]["n"].integer(0, 0), 9U);
  EXPECT_EQ(node["own"]["t"].duration({}), 90min);
  EXPECT_EQ(node["own"]["size"].bytes(0, 0, SIZE_MAX), 65536U);
  EXPECT_EQ(node["own"]["rate"].rate().period, 4s);
  EXPECT_TRUE(node["own"]["flag"].boolean(false));
}

TEST(Configuration, TextIsDecodedOrTheLineIsNamed) {
  using namespace std::string_literals;
  for (const std::string& bytes :
       {"\xEF\xBB\xBFé\r\nb"s, "é\rb"s, "\xFF\xFE\xE9\0\r\0\n\0b\0"s, "\xFE\xFF\0\xE9\0\n\0b"s})
    EXPECT_EQ(config::decode_text(bytes, "x"), "é\nb");
  EXPECT_THAT([] { config::decode_text("a\nb\xE9 c", "x"); },
              testing::ThrowsMessage<config::Error>("x:2:2: these bytes are not UTF-8; save the file as UTF-8"));
}

TEST(Networks, KeepTheFamiliesApart) {
  const auto is_in = [](const char* address, const char* network) {
    return config::contains({config::Network::parse(network).value_or(config::Network{})},
                            config::Address::parse(address).value_or(config::Address{}));
  };
  EXPECT_TRUE(is_in("192.0.2.127", "192.0.2.5/25"));
  EXPECT_FALSE(is_in("192.0.2.128", "192.0.2.0/25"));
  EXPECT_TRUE(is_in("2001:db8::1", "2001:db8::/32"));
  EXPECT_FALSE(is_in("2001:db8::1", "0.0.0.0/0"));
  EXPECT_FALSE(is_in("192.0.2.1", "::/0"));
}

TEST(ProxyProtocol, ReadsWhatItWritesFromAnyPrefix) {
  using Status = net::ProxyHeader::Status;
  const core::Peer peer{.address = {config::Address::parse("2001:db8::7").value_or(config::Address{}), 4000}};
  for (const std::string& header :
       {net::write_proxy_header(peer, true), std::string("PROXY TCP6 2001:db8::7 ::1 4000 700\r\n")}) {
    for (std::size_t size = 0; size < header.size(); ++size)
      EXPECT_EQ(net::read_proxy_header(header.substr(0, size)).status, Status::incomplete);
    const net::ProxyHeader read = net::read_proxy_header(header + "\x16\x03");
    EXPECT_TRUE(read.size == header.size() && read.source == peer.address);
  }
  EXPECT_FALSE(net::read_proxy_header("PROXY UNKNOWN a b\r\n").source);
  for (const char* bad : {"PROXY TCP4 ::1 ::1 1 2\r\n", "PROXY TCP4 192.0.2.1 192.0.2.2 01 2\r\n",
                          "PROXY TCP4  192.0.2.1 192.0.2.2 1\r\n", "\x16\x03\x01"}) {
    EXPECT_EQ(net::read_proxy_header(bad).status, Status::malformed) << bad;
  }
}

}  // namespace
}  // namespace eppgate::test
