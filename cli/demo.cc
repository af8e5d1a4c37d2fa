#include <algorithm>
#include <future>
#include <list>
#include <sstream>
#include <thread>

#include <fmt/core.h>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/https_client.h"
#include "cli/starter_files.h"
#include "filters/filters.h"
#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/server/gateway.h"
#include "gateway/server/listeners/sockets.h"
#include "sandbox/server.h"

namespace eppgate::cli {
namespace {

using epp::Code;

constexpr const char* kConfiguration = R"(workers: 2
log: {{level: warning}}
admin: {{listen: "127.0.0.1:0", socket: eppgate.sock}}
listeners:
  - name: main
    listen: ["127.0.0.1:0"]
    tls: {{certificate: server.crt, key: server.key, client_ca: ca.crt}}
  - name: web
    listen: ["127.0.0.1:0"]
    transport: https
    tls: {{certificate: server.crt, key: server.key, client_ca: ca.crt}}
pools:
  - {{name: test, backends: ["{}", "{}"]}}
  - {{name: example, backends: ["{}"]}}
  - name: rehearsal
    backends: ["{}"]
    mirror_of: test
    mirror: {{transforms: true, ignore: [domain:roid, domain:crDate, domain:exDate, contact:crDate]}}
routes:
  - {{suffix: example, pool: example}}
registrars:
  - {{id: {}, certificates: ["{}"]}}
filters:
  - rate_limit: {{name: commands, per: registrar, rate: 100/s, burst: 200}}
  - contact
)";

class TemporaryFolder {
 public:
  TemporaryFolder()
      : path(std::filesystem::temp_directory_path() / ("eppgate-demo-" + epp::random_name().substr(0, 8))) {
    if (mkdir(path.c_str(), 0700) != 0)
      throw std::runtime_error("cannot make " + path.string() + ": " + core::error_text());
  }
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path, ignored);
  }

  const std::filesystem::path path;
};

// Runs `run` on a thread, and has `stop` end it when dropped.
class Background {
 public:
  Background(const std::function<void()>& run, std::function<void()> stop) : stop_(std::move(stop)), thread_(run) {}
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;
  ~Background() { stop_(); }

  void wait() { thread_.join(); }

 private:
  std::function<void()> stop_;
  std::jthread thread_;
};

constexpr std::string_view kAuthInfo = "<authInfo><pw>not-so-secret</pw></authInfo>";

std::string command(std::string_view verb, std::string_view object, std::string_view inside) {
  return fmt::format(
      R"(<epp xmlns="{0}"><command><{1}><{1} xmlns="urn:ietf:params:xml:ns:{2}-1.0">{3}</{1}></{1}><clTRID>demo-{1}</clTRID></command></epp>)",
      epp::kEppUri, verb, object, inside);
}

// The registry of .test on two ports, that of .example on one, and a second one of .test, which has blog.test already.
class Sandboxes {
 public:
  Sandboxes() {
    const core::WallTime now = std::chrono::system_clock::now();
    std::string registrar;
    rehearsal_.answer(login_for(rehearsal_.greeting(now), "someone-else", kTrialPassword).view(), registrar, now);
    rehearsal_.answer(command("create", "domain", fmt::format("<name>blog.test</name>{}", kAuthInfo)), registrar, now);
    const config::SocketAddress any_port{config::Address::parse("127.0.0.1").value_or(config::Address{}), 0};
    for (sandbox::Registry* registry : {&test_, &test_, &example_, &rehearsal_})
      addresses.push_back(ports_.emplace_back(loop_, *registry, any_port, nullptr).address().text());
    thread_.emplace([this] { loop_.run(); }, [this] { loop_.post([this] { loop_.stop(); }); });
  }

  std::string stop_the_port_in_use() {
    std::promise<std::string> stopped;
    loop_.post([&] {
      const auto port = ports_.front().sessions() > 0 ? ports_.begin() : std::next(ports_.begin());
      const std::string address = port->address().text();
      ports_.erase(port);
      stopped.set_value(address);
    });
    return stopped.get_future().get();
  }

  std::vector<std::string> addresses;

 private:
  sandbox::Registry test_;
  sandbox::Registry example_;
  sandbox::Registry rehearsal_;
  net::Loop loop_;
  std::list<sandbox::Port> ports_;
  std::optional<Background> thread_;
};

std::string gist_of(const xml::Node& response) {
  std::string gist = response["result"]["extValue"]["reason"].token();
  for (const xml::Node& data : response["resData"].children) {
    for (const xml::Node* entry : data.all("cd"))
      gist += (*entry)["name"].token() + ((*entry)["name"].attribute("avail") == "1" ? " is free; " : " is taken; ");
    if (data["registrant"].exists()) gist += "registrant " + data["registrant"].token() + "; ";
    if (data["exDate"].exists()) gist += "expires " + data["exDate"].token().substr(0, 10) + "; ";
  }
  if (gist.ends_with("; ")) gist.resize(gist.size() - 2);
  return gist.empty() ? response["result"]["msg"].token() : gist;
}

void show(std::string_view step, const std::string& reply, Code expected = Code::ok) {
  const Code code = epp::read_reply_head(reply).code;
  fmt::print("  {:<38} {} {}\n", step, epp::number_of(code),
             gist_of(xml::parse_tree(reply).value_or(xml::Node{})["response"]));
  if (code != expected) throw std::runtime_error(fmt::format("the demo expected {} here", epp::number_of(expected)));
}

void tour(Client& client, Sandboxes& sandboxes) {
  const std::string names = "<name>shop.test</name><name>shop.example</name><name>blog.test</name>";
  show("log in with a client certificate", client.log_in(kTrialRegistrar, kTrialPassword));
  show("check shop.test", client.exchange(command("check", "domain", "<name>shop.test</name>")));
  show(
      "create a contact",
      client.exchange(command(
          "create", "contact",
          fmt::format(
              R"(<id>holder-1</id><postalInfo type="int"><name>Domain Holder</name><addr><city>Utrecht</city><cc>NL</cc></addr></postalInfo><email>holder@shop.test</email>{})",
              kAuthInfo))));
  show("create shop.test",
       client.exchange(command("create", "domain",
                               fmt::format("<name>shop.test</name><registrant>holder-1</registrant>{}", kAuthInfo))));
  show("read it back", client.exchange(command("info", "domain", "<name>shop.test</name>")));
  show("create for 120 years (never sent on)",
       client.exchange(command("create", "domain",
                               fmt::format(R"(<name>long.test</name><period unit="y">120</period>{})", kAuthInfo))),
       Code::range_error);
  show("one check, split over two registries", client.exchange(command("check", "domain", names)));
  fmt::print("  -- the backend {}, which has this session, goes down\n", sandboxes.stop_the_port_in_use());
  show("read again, after the failover", client.exchange(command("info", "domain", "<name>shop.test</name>")));
  show("log out", client.log_out(), Code::goodbye);
}

void tour_https(HttpsClient& client) {
  const std::string info = command("info", "domain", "<name>shop.test</name>");
  show("read shop.test without a session", client.exchange(info), Code::use_error);
  show("log in, and get a cookie",
       client.exchange(login_for(client.exchange({}), kTrialRegistrar, kTrialPassword).view()));
  show("read it with that cookie", client.exchange(info));
  show("log out", client.exchange(epp::write_logout(epp::kEppUri, "demo-logout")), Code::goodbye);
}

void await_comparisons(const server::Gateway& gateway) {
  const auto snapshot = gateway.snapshot();
  const auto& backlog = snapshot->config->topology->find("rehearsal")->state->backlog;
  while (backlog.copies > 0) std::this_thread::sleep_for(std::chrono::milliseconds(1));  // each has its deadline
}

std::string address_of(const server::Gateway& gateway, std::string_view listener) {
  const auto sockets = gateway.sockets().of(server::Sockets::Socket::Purpose::registrars);
  return (*std::ranges::find(sockets, listener, &server::Sockets::Socket::listener))->address;
}

}  // namespace

int demo(bool keep_serving) {
  const TemporaryFolder folder;
  Sandboxes sandboxes;
  const auto& backends = sandboxes.addresses;
  const std::string fingerprint = write_trial_files(folder.path);
  write_new_file(folder.path / "eppgate.yaml", fmt::format(kConfiguration, backends[0], backends[1], backends[2],
                                                           backends[3], kTrialRegistrar, fingerprint));
  const auto gateway = std::make_unique<server::Gateway>(
      server::Gateway::Options{folder.path / "eppgate.yaml", filters::make_chain, EPPGATE_VERSION, {}});
  const std::string address = address_of(*gateway, "main");
  const std::string url = "https://" + address_of(*gateway, "web") + '/';
  const std::string admin = gateway->sockets().of(server::Sockets::Socket::Purpose::admin)[0]->address;
  Background serving([&] { gateway->run(); }, [&] { gateway->request_stop(); });

  fmt::print("The gateway is on {}, before two sandbox registries:\n  .test on {} and {}, .example on {}\n\n", address,
             backends[0], backends[1], backends[2]);
  const config::ClientTls files{
      {folder.path / "ca.crt", {}}, {folder.path / "client.crt", {}}, {folder.path / "client.key", {}}};
  const net::ClientTls tls(files);
  {
    Client client(config::Endpoint::parse(address).value_or(config::Endpoint{}), &tls);
    tour(client, sandboxes);
  }
  fmt::print("\nThe same registries over HTTPS at {}, with a new connection for each command:\n", url);
  HttpsClient https_client(url, files);
  tour_https(https_client);
  fmt::print(
      "\nAnother sandbox got copies of the commands for .test. It differs in one domain, as eppgate ctl mirror "
      "shows:\n\n");
  await_comparisons(*gateway);
  ctl({.configuration = folder.path / "eppgate.yaml", .words = {"mirror"}});
  fmt::print("\nFrom /metrics:\n");
  std::istringstream metrics(telemetry::expose(gateway->totals()));
  for (std::string line; std::getline(metrics, line);) {
    if (line.starts_with("eppgate_commands_total") || line.starts_with("eppgate_backend_logins_total"))
      fmt::print("  {}\n", line);
  }
  if (!keep_serving) return 0;
  fmt::print(
      "\nIt stays up until Ctrl-C. Its status page is at http://{}/ and you can try:\n\n  {}\n  {} ctl -c {} "
      "backends\n",
      admin, trial_command(folder.path, address), program_invocation_name, (folder.path / "eppgate.yaml").string());
  static_cast<void>(std::fflush(stdout));
  serving.wait();
  return 0;
}

}  // namespace eppgate::cli
