// Counts operator new on a real worker, from its sockets to its sockets. OpenSSL's own buffers are not ours.

#include <cstdlib>
#include <future>

#include <fmt/core.h>
#include <gtest/gtest.h>

#include "cli/client.h"
#include "cli/starter_files.h"
#include "filters/filters.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/server/gateway.h"
#include "gateway/server/listeners/sockets.h"
#include "gateway/server/workers.h"
#include "sandbox/server.h"
#include "tests/support/frames.h"

namespace {

thread_local std::size_t allocations = 0;

}  // namespace

[[gnu::noinline]] void* operator new(std::size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }

namespace eppgate::test {
namespace {

class Allocations : public testing::TestWithParam<const char*> {};

TEST_P(Allocations, APlainCommandMakesNone) {
  const TemporaryFolder folder;
  sandbox::Registry registry;
  net::Loop loop;
  const sandbox::Port port(loop, registry, {config::Address::parse("127.0.0.1").value_or(config::Address{}), 0},
                           nullptr);
  std::thread backend([&] { loop.run(); });
  const std::string fingerprint = cli::write_trial_files(folder.path);
  folder.write("eppgate.yaml", fmt::format(R"(workers: 1
log: {{level: error}}
listeners: [{{name: main, listen: "127.0.0.1:0", tls: {{certificate: server.crt, key: server.key, client_ca: ca.crt}}}}]
pools: [{{name: main, backends: ["{}"], sessions: {}, links: 1}}]
routes: [{{suffix: test, pool: main}}]
registrars: [{{id: ClientX, certificates: ["{}"]}}]
filters: [{{rate_limit: {{rate: 1000000/s}}}}, {{rate_limit: {{match: {{suffixes: test}}, limit: 1000000, window: day}}}}])",
                                           port.address().text(), GetParam(), fingerprint));
  const auto gateway = std::make_unique<server::Gateway>(
      server::Gateway::Options{folder.path / "eppgate.yaml", filters::make_chain, "test", {}});
  const auto address =
      config::Endpoint::parse(gateway->sockets().of(server::Sockets::Socket::Purpose::registrars)[0]->address);
  std::thread serving([&] { gateway->run(); });

  const net::ClientTls tls(
      {{folder.path / "ca.crt", {}}, {folder.path / "client.crt", {}}, {folder.path / "client.key", {}}});
  auto client = std::make_unique<cli::Client>(address.value_or(config::Endpoint{}), &tls);
  client->log_in("ClientX", "right-pass1");
  const auto allocations_after = [&](int rounds, const std::string& transaction) {
    for (int i = 0; i < rounds; ++i) {
      for (const std::string& frame : {check({"A.test", "b&#46;test"}, transaction), create(),
                                       object_command("domain", "delete", "<~name>a.test</~name>")}) {
        EXPECT_EQ(epp::read_reply_head(client->exchange(frame)).code, epp::Code::ok);
      }
    }
    std::promise<std::size_t> count;
    gateway->workers().post_to_all([&](server::Worker&) { count.set_value(allocations); });
    return count.get_future().get();
  };
  // Buffers grow to the largest frame so far, and the registry's svTRIDs get longer.
  const std::size_t warm = allocations_after(20, std::string(64, 'w'));
  EXPECT_GT(warm, 0U) << "the count does not work";
  EXPECT_EQ(allocations_after(1000, std::string(40, 't')), warm);

  client.reset();
  for (net::Loop* each : {&gateway->loop(), &loop}) each->post([each] { each->stop(); });
  serving.join();
  backend.join();
}

INSTANTIATE_TEST_SUITE_P(Links, Allocations, testing::Values("dedicated", "shared"));

}  // namespace
}  // namespace eppgate::test
