#include "tests/support/world.h"

#include <utility>

#include "config/yaml.h"
#include "filters/filters.h"
#include "gateway/core/invariant.h"
#include "gateway/downstream/framed_downstream.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/framed_transport.h"
#include "tests/support/frames.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;

class MemoryStream final : public core::ByteStream {
 public:
  explicit MemoryStream(std::shared_ptr<Remote> remote) : remote_(std::move(remote)) {}
  ~MemoryStream() override { remote_->dropped = true; }

  void set_reader(core::ByteStreamReader& reader) override { remote_->reader = &reader; }
  std::string& output() override { return remote_->outbound; }
  [[nodiscard]] std::size_t backlog() const override { return remote_->outbound.size(); }
  void set_reading(bool reading) override { remote_->reading = reading; }
  // What was written may be in the network already, so the backend may still act on it.
  void abort() override {}

 private:
  std::shared_ptr<Remote> remote_;
};

std::string completed(std::string yaml) {
  const auto add = [&](const std::string& key, const std::string& value) {
    if (('\n' + yaml).find('\n' + key + ':') == std::string::npos) yaml += '\n' + key + ": " + value;
  };
  add("workers", "2");
  add("listeners", "[{name: main, listen: '127.0.0.1:700', tls: {certificate: a, key: b}}]");
  add("pools", "[{name: main, backends: ['one:700'], health: {interval: 1d}, keep_alive: 100d}]");
  add("registrars", "[{id: '*', common_name: '{id}'}]");
  return yaml;
}

core::Peer peer_of(const std::string& registrar, const std::string& address) {
  core::Peer peer{.address = {config::Address::parse(address).value_or(config::Address{}), 4000}};
  peer.certificate = {.subject = "CN=" + registrar,
                      .common_name = registrar,
                      .not_after = std::chrono::sys_days(std::chrono::year(2099) / 1 / 1),
                      .chain = std::make_shared<core::Chain>(core::Chain{.anchor = "ca"})};
  return peer;
}

}  // namespace

std::optional<std::string> Remote::take_frame() {
  epp::Framer framer(SIZE_MAX);
  framer.feed(outbound);
  if (framer.status() != epp::Framer::Status::whole) return {};
  std::string frame(framer.take());
  outbound.erase(0, frame.size() + epp::kHeaderBytes);
  if (outbound.empty() && !dropped) reader->on_drained();
  return frame;
}

bool Remote::deliver(std::size_t most) {
  if (dropped || told || (!reading && !reset) || (inbound.empty() && !hung_up)) return false;
  const std::string bytes = reading ? inbound.substr(0, most) : "";
  inbound.erase(0, reading ? most : SIZE_MAX);
  if (!bytes.empty()) reader->on_bytes(bytes);
  if (inbound.empty() && hung_up && !std::exchange(told, true)) reader->on_end(reset ? "reset" : "");
  return true;
}

World::World(const std::string& sections, std::uint64_t seed, session::ChainMaker make_chain)
    : scheduler(seed), make_chain_(make_chain ? std::move(make_chain) : filters::make_chain) {
  log::silence();
  core::asserts_invariants = true;
  scheduler.set_now(core::Time(1000h));
  scheduler.set_wall(std::chrono::sys_days(std::chrono::year(2030) / 1 / 15) + 12h);
  scheduler.mailbox()->set_notifier([this] { has_mail_ = true; });
  prober_.emplace(scheduler, static_cast<upstream::Dialer&>(*this), &shared.greeter);
  reload(sections);
}

World::~World() { scheduler.mailbox()->set_notifier({}); }

void World::reload(const std::string& sections) {
  config::Settings settings =
      config::read_settings(config::parse_yaml(completed(sections), EPPGATE_SOURCE_DIR "/config/examples/test.yaml"));
  std::map<std::string, core::Trust> trusts;
  for (const config::Listener& listener : settings.listeners) trusts[listener.name] = core::Trust({.anchors = {"ca"}});
  config_ =
      std::make_shared<session::CompiledConfig>(std::move(settings), trusts, make_chain_, shared.ledger, config_.get());
  if (prober_) prober_->update(config_->topology);
  for (const auto& pool : config_->topology->pools()) pool->state->fair_queue.set_limit(pool->settings.max_in_flight);
  for (session::Context& worker : workers_) worker.update(config_);
  while (workers_.size() < config_->settings.workers) {
    workers_.emplace_back(scheduler, static_cast<upstream::Dialer&>(*this), shared, shard_, config_);
    https_sessions_.emplace_back(workers_.back(), cookies_);
  }
  for (const auto& each : sessions_) each->on_reload();
}

std::unique_ptr<upstream::Transport> World::dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                                 const core::Peer* /*client*/, upstream::TransportReader& reader) {
  const auto& link = links.emplace_back(std::make_shared<BackendLink>());
  link->pool = pool.name();
  link->backend = backend.endpoint.host;
  return std::make_unique<upstream::FramedTransport>(std::make_unique<MemoryStream>(link), pool.settings.max_reply,
                                                     reader);
}

std::shared_ptr<Remote> World::connect(const std::string& registrar, const std::string& listener,
                                       const std::string& address) {
  const auto& remote = clients_.emplace_back(std::make_shared<Remote>());
  const auto place = sessions_.emplace(sessions_.end());
  *place = std::make_unique<session::Session>(
      workers_[shared.sessions_so_far % workers_.size()],
      std::make_unique<downstream::FramedDownstream>(std::make_unique<MemoryStream>(remote)),
      peer_of(registrar, address), listener, nullptr, [this, place] { sessions_.erase(place); });
  return remote;
}

std::shared_ptr<Remote> World::connect_https(const std::string& registrar) {
  const auto& remote = clients_.emplace_back(std::make_shared<Remote>());
  const auto place = https_connections_.emplace(https_connections_.end());
  *place = std::make_unique<https::ClientConnection>(
      https_sessions_[scheduler.random_below(https_sessions_.size())], std::make_unique<MemoryStream>(remote),
      peer_of(registrar, "192.0.2.1"), "main", nullptr, [this, place] { https_connections_.erase(place); });
  return remote;
}

std::shared_ptr<Remote> World::session(const std::string& registrar, const std::string& listener,
                                       const std::string& address) {
  settle();
  auto client = connect(registrar, listener, address);
  await(*client);
  if (const Answer answer = ask(*client, login(registrar)); answer.code != 1000)
    throw std::runtime_error("the login got " + std::to_string(answer.code));
  return client;
}

bool World::serve(BackendLink& link) {
  if (!std::exchange(link.greeted, true)) {
    link.send(greeting());
    return true;
  }
  const auto frame = link.hung_up ? std::nullopt : link.take_frame();
  if (!frame) return false;
  reader_.read(*frame, config_->read_options({}));
  const epp::Command& asked = reader_.command();
  if (asked.verb == epp::Verb::hello) {
    link.send(greeting());
    return true;
  }
  seen.push_back(*frame);
  int code = asked.verb == epp::Verb::logout ? 1500 : 1000;
  if (asked.verb == epp::Verb::login && asked.login.password.value != "right-pass1") code = 2200;
  if (code == 1000 && result_of) code = result_of(asked);
  link.send(response(code, xml::escaped(asked.transaction)));
  return true;
}

void World::run_gateway() {
  do {
    has_mail_ = false;
    scheduler.mailbox()->run_jobs();
    scheduler.run();
  } while (has_mail_ || scheduler.next_alarm() <= scheduler.now());
}

void World::settle() {
  for (bool progress = true; progress;) {
    progress = false;
    run_gateway();
    for (const auto& link : std::vector(links)) progress = serve(*link) || link->deliver() || progress;
    for (const auto& client : clients_) progress = client->deliver() || progress;
  }
  std::erase_if(links, [](const auto& link) { return link->dropped; });
  std::erase_if(clients_, [](const auto& client) { return client->dropped; });
}

void World::advance(core::Duration time) {
  const core::Time end = scheduler.now() + time;
  for (settle(); scheduler.now() < end; settle()) {
    // Probes look at the clock four times a second, which a test of days need not sit through.
    scheduler.set_now(
        std::min(end, std::max(scheduler.next_alarm(), time > 10min ? scheduler.now() + time / 1000 : core::Time())));
  }
}

World::Answer World::await(Remote& client) {
  const core::Time began = scheduler.now();
  for (settle(); client.outbound.empty() && !client.dropped; settle()) {
    if (scheduler.now() - began > 2h) throw std::runtime_error("no reply and no close");
    scheduler.set_now(scheduler.next_alarm());
  }
  const std::string frame = client.take_frame().value_or("");
  return {epp::number_of(epp::read_reply_head(frame).code), epp::find_text(frame, "reason"), scheduler.now() - began,
          frame};
}

World::Answer World::ask(Remote& client, std::string_view frame) {
  client.send(frame);
  return await(client);
}

std::int64_t World::total(const telemetry::Family& family) const {
  telemetry::Totals totals;
  shard_.add_to(totals);
  std::int64_t sum = 0;
  for (const auto& [labels, values] : totals[&family]) sum += values[0];
  return sum;
}

}  // namespace eppgate::test
