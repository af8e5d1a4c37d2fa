#include "tests/simulation/gateway_process.h"

#include <list>

#include "filters/filters.h"
#include "gateway/core/invariant.h"
#include "gateway/dialect/draft_2001.h"
#include "gateway/downstream/framed_downstream.h"
#include "gateway/https/client_connection.h"
#include "gateway/mirror/mirrors.h"
#include "gateway/schema/load.h"
#include "gateway/session/session.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/framed_transport.h"
#include "tests/simulation/documents.h"

namespace eppgate::simulation {
namespace {

constexpr std::array<const char*, 3> kListenerNames{"tcp", "old", "web"};  // by Transport
constexpr Duration kBetweenClosesOfStop = 50ms;

class SimulatedStream final : public core::ByteStream, private Endpoint {
 public:
  SimulatedStream(Network& network, Connection& connection) : network_(network), connection_(connection) {
    connection_.gateway = this;
  }
  ~SimulatedStream() override {
    connection_.gateway = nullptr;
    network_.note_change(connection_);
  }

  void set_reader(core::ByteStreamReader& reader) override { reader_ = &reader; }
  std::string& output() override {
    network_.note_change(connection_);
    return connection_.output;
  }
  [[nodiscard]] std::size_t backlog() const override { return connection_.output.size(); }
  void set_reading(bool reading) override {
    if (!std::exchange(connection_.is_read, reading) && reading) network_.note_change(connection_);
  }
  // What was written may be in the network already, so the server may still act on it.
  void abort() override {}

 private:
  void on_bytes(std::string_view bytes) override { reader_->on_bytes(bytes); }
  void on_close(bool is_reset) override { reader_->on_end(is_reset ? "reset" : ""); }
  void on_output_taken() override { reader_->on_drained(); }

  Network& network_;
  Connection& connection_;
  core::ByteStreamReader* reader_ = nullptr;
};

class SimulatedDialer final : public upstream::Dialer {
 public:
  SimulatedDialer(Network& network, GatewayProcess::Dial dial) : network_(network), dial_(std::move(dial)) {}

  std::unique_ptr<upstream::Transport> dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                            const core::Peer* /*client*/, upstream::TransportReader& reader) override {
    return std::make_unique<upstream::FramedTransport>(
        std::make_unique<SimulatedStream>(network_, dial_(backend.endpoint.host)), pool.settings.max_reply, reader);
  }

 private:
  Network& network_;
  GatewayProcess::Dial dial_;
};

// One thread's scheduler.
struct Thread {
  Thread(Time now, std::uint64_t seed) : scheduler(seed) {
    scheduler.set_now(now);
    scheduler.set_wall(std::chrono::sys_days(std::chrono::year(2030) / 1 / 15) + 12h +
                       std::chrono::duration_cast<core::WallTime::duration>(now - kStart));
    scheduler.mailbox()->set_notifier([this] { has_mail = true; });
  }
  ~Thread() { scheduler.mailbox()->set_notifier({}); }

  [[nodiscard]] bool has_work() const { return has_mail || scheduler.next_alarm() <= scheduler.now(); }
  void run() {
    if (std::exchange(has_mail, false)) scheduler.mailbox()->run_jobs();
    scheduler.run();
  }

  core::Scheduler scheduler;
  bool has_mail = false;
};

// Reads the little of YAML that configuration_of() writes: a key or a list's item on each line, and the flow style
// within it. The real parser would take a third of a run's time.
class FlowReader {
 public:
  explicit FlowReader(std::string_view text) : text_(text) {}

  config::Node read_document() {
    Data root = make(Data::Kind::map, {});
    while (!text_.empty()) {
      const std::string key = take_until(":");
      root.children.push_back(skip(": ") ? read_value(key) : read_lines_of_list(key));
      skip("\n");
    }
    return node_of(std::move(root));
  }

 private:
  using Data = config::Node::Data;

  config::Node read_lines_of_list(const std::string& key) {
    Data list = make(Data::Kind::list, key);
    for (skip(":\n"); skip("- "); skip("\n")) list.children.push_back(read_value(key));
    return node_of(std::move(list));
  }

  config::Node read_value(const std::string& key) {
    Data data = make(skip("{") ? Data::Kind::map : skip("[") ? Data::Kind::list : Data::Kind::scalar, key);
    if (data.kind == Data::Kind::scalar) {
      data.scalar = take_until(skip("'") ? "'" : ",]}\n");
      skip("'");
      return node_of(std::move(data));
    }
    do {
      const std::string inner_key = data.kind == Data::Kind::map ? take_until(":") : key;
      skip(": ");
      data.children.push_back(read_value(inner_key));
    } while (skip(", "));
    text_.remove_prefix(1);
    return node_of(std::move(data));
  }

  bool skip(std::string_view prefix) {
    const bool is_there = text_.starts_with(prefix);
    if (is_there) text_.remove_prefix(prefix.size());
    return is_there;
  }

  std::string take_until(std::string_view ends) {
    std::string taken(text_.substr(0, text_.find_first_of(ends)));
    text_.remove_prefix(taken.size());
    return taken;
  }

  [[nodiscard]] Data make(Data::Kind kind, const std::string& key) const { return {kind, key, position_, position_}; }
  static config::Node node_of(Data data) { return config::Node(std::make_shared<Data>(std::move(data))); }

  std::string_view text_;
  const config::Position position_{.file = "simulation", .warnings = std::make_shared<config::Warnings>()};
};

config::Settings settings_of(const std::string& configuration) {
  const std::string text =
      configuration +
      "registrars: [{id: '*', common_name: '{id}'}]\n"
      "listeners:\n"
      "- {name: tcp, listen: '127.0.0.1:700', tls: {certificate: a, key: b}}\n"
      "- {name: old, listen: '127.0.0.1:701', tls: {certificate: a, key: b}, dialect: draft-2001}\n"
      "- {name: web, listen: '127.0.0.1:443', tls: {certificate: a, key: b}, transport: https}\n";
  return config::read_settings(FlowReader(text).read_document());
}

core::Peer peer_of(const std::string& registrar) {
  core::Peer peer{.address = {config::Address::parse("192.0.2.1").value_or(config::Address{}), 4000}};
  peer.certificate = {.subject = "CN=" + registrar,
                      .common_name = registrar,
                      .not_after = std::chrono::sys_days(std::chrono::year(2099) / 1 / 1),
                      .chain = std::make_shared<core::Chain>(core::Chain{.anchor = "ca"})};
  peer.certificate.fingerprint[0] = static_cast<unsigned char>(registrar.back());
  return peer;
}

}  // namespace

bool is_valid_command(std::string_view document) {
  static const std::string envelope = config::Validation{}.envelope;
  static const auto grammar = schema::load_grammar({}, envelope);
  static epp::CommandReader reader;
  return reader.read(document, {grammar.get(), epp::Validation::known, envelope}) == nullptr;
}

struct GatewayProcess::State {
  void for_each_session(const std::function<void(session::Session&)>& visit) {
    for (const auto& each : sessions) visit(*each);
    for (const https::CookieSessions& each : https_sessions) each.for_each(visit);
  }

  void wake_link_pools() {
    for (session::Context& worker : workers) worker.pools.wake_link_pools();
    mirrors->pools().wake_link_pools();
  }

  [[nodiscard]] bool has_copies() const {
    return std::ranges::any_of(config->topology->pools(),
                               [](const auto& pool) { return pool->state->backlog.copies != 0; });
  }

  Network& network;
  SimulatedDialer dialer;
  Thread main;
  Thread mirroring;  // apart, as in the program, so that a mirror draws none of the workers' random numbers
  session::SharedState shared;
  telemetry::Shard shard;
  telemetry::Shard mirror_shard;
  std::shared_ptr<const session::CompiledConfig> config;
  std::vector<std::weak_ptr<const session::CompiledConfig>> replaced;
  std::deque<session::Context> workers;
  std::list<std::unique_ptr<session::Session>> sessions;
  https::SessionIndex cookies;
  std::deque<https::CookieSessions> https_sessions;  // by worker
  std::list<std::unique_ptr<https::ClientConnection>> https_connections;
  std::optional<upstream::Prober> prober;
  std::optional<mirror::Mirrors> mirrors;
  std::size_t accepted = 0;
};

GatewayProcess::GatewayProcess(const std::string& configuration, Time now, std::uint64_t seed, Network& network,
                               Dial dial)
    : state_(new State{network, {network, std::move(dial)}, {now, seed}, {now, ~seed}}) {
  log::silence();
  core::asserts_invariants = true;
  State& state = *state_;
  state.prober.emplace(state.main.scheduler, state.dialer, &state.shared.greeter);
  state.mirrors.emplace(state.mirroring.scheduler, state.dialer, state.shared.accounts, state.mirror_shard,
                        state.shared.copies);
  reload(configuration);
}

GatewayProcess::~GatewayProcess() { state_->shared.copies.take(); }

void GatewayProcess::reload(const std::string& configuration) {
  State& state = *state_;
  std::map<std::string, core::Trust> trusts;
  for (const char* name : kListenerNames) trusts[name] = core::Trust({.anchors = {"ca"}});
  if (state.config) state.replaced.push_back(state.config);
  state.config = std::make_shared<session::CompiledConfig>(settings_of(configuration), trusts, filters::make_chain,
                                                           state.shared.ledger, state.config.get());
  const auto& topology = state.config->topology;
  state.mirrors->update(topology, {state.config, &state.config->mirrors});
  state.prober->update(topology);
  for (const auto& pool : topology->pools()) pool->state->fair_queue.set_limit(pool->settings.max_in_flight);
  for (session::Context& worker : state.workers) worker.update(state.config);
  while (state.workers.size() < state.config->settings.workers) {
    state.workers.emplace_back(state.main.scheduler, state.dialer, state.shared, state.shard, state.config);
    state.https_sessions.emplace_back(state.workers.back(), state.cookies);
  }
  state.for_each_session([](session::Session& session) { session.on_reload(); });
}

void GatewayProcess::set_now(Time now) {
  state_->main.scheduler.set_now(now);
  state_->mirroring.scheduler.set_now(now);
}

void GatewayProcess::run() {
  do {
    state_->main.run();
    state_->mirroring.run();
  } while (state_->main.has_work() || state_->mirroring.has_work());
}

Time GatewayProcess::next_alarm() const {
  return std::min(state_->main.scheduler.next_alarm(), state_->mirroring.scheduler.next_alarm());
}

void GatewayProcess::accept(Connection& connection, Transport transport, const std::string& registrar) {
  State& state = *state_;
  const std::size_t worker = state.accepted++ % state.workers.size();
  const char* listener = kListenerNames[static_cast<std::size_t>(transport)];
  std::unique_ptr<core::ByteStream> stream = std::make_unique<SimulatedStream>(state.network, connection);
  if (transport == Transport::https) {
    const auto place = state.https_connections.emplace(state.https_connections.end());
    *place = std::make_unique<https::ClientConnection>(state.https_sessions[worker], std::move(stream),
                                                       peer_of(registrar), listener, nullptr,
                                                       [&state, place] { state.https_connections.erase(place); });
    return;
  }
  std::unique_ptr<downstream::Downstream> client;
  if (transport == Transport::draft_2001) {
    client =
        std::make_unique<dialect::Draft2001Downstream>(std::move(stream), state.config->settings.validation.envelope);
  } else {
    client = std::make_unique<downstream::FramedDownstream>(std::move(stream));
  }
  const auto place = state.sessions.emplace(state.sessions.end());
  *place = std::make_unique<session::Session>(state.workers[worker], std::move(client), peer_of(registrar), listener,
                                              nullptr, [&state, place] { state.sessions.erase(place); });
}

void GatewayProcess::pause(PoolId pool, Time until) {
  const upstream::Pool* found = state_->config->topology->find(kPoolNames[pool]);
  if (found == nullptr) return;
  found->state->paused_until = until;
  pool == kMirror ? state_->mirrors->pools().wake_link_pools() : state_->wake_link_pools();
}

void GatewayProcess::drain(ServerId server, bool is_drained) {
  const upstream::Pool* pool = state_->config->topology->find(kPoolNames[server.pool]);
  if (pool == nullptr) return;
  for (const auto& group : pool->groups) {
    if (group->name == server.name() + ":700") group->set_drained(group->name, is_drained);
  }
  server.pool == kMirror ? state_->mirrors->pools().wake_link_pools() : state_->wake_link_pools();
}

void GatewayProcess::kick(const std::string& registrar) {
  state_->for_each_session([&](session::Session& session) {
    if (session.is_logged_in() && session.registrar->id == registrar) session.end(session::CloseReason::kicked);
  });
}

void GatewayProcess::stop() {
  State& state = *state_;
  Time when = state.main.scheduler.now();
  for (const auto& each : state.sessions)
    each->retire(std::exchange(when, when + kBetweenClosesOfStop), session::CloseReason::drain);
  for (https::CookieSessions& each : state.https_sessions) each.drain();
  for (const auto& each : state.https_connections) each->wake();
  for (session::Context& worker : state.workers) worker.pools.drain();
}

bool GatewayProcess::has_sessions() const {
  return !state_->sessions.empty() || !state_->https_connections.empty() ||
         !std::ranges::all_of(state_->https_sessions, &https::CookieSessions::empty);
}

bool GatewayProcess::are_workers_idle() const {
  return !has_sessions() &&
         std::ranges::all_of(state_->workers, [](const auto& worker) { return worker.pools.link_pools() == 0; });
}

bool GatewayProcess::are_mirrors_idle() const {
  return !state_->has_copies() && state_->mirrors->pools().link_pools() == 0;
}

void GatewayProcess::stop_mirrors(bool sheds_copies) {
  state_->prober.reset();  // or how long the mirrors take would show at the other pools
  if (sheds_copies) state_->mirrors->give_up();
  if (sheds_copies || !state_->has_copies()) state_->mirrors->pools().drain();
}

std::size_t GatewayProcess::configurations_held() const {
  return static_cast<std::size_t>(
      std::ranges::count_if(state_->replaced, [](const auto& each) { return !each.expired(); }));
}

std::vector<std::string> GatewayProcess::leftovers(std::size_t registrars) {
  State& state = *state_;
  std::vector<std::string> found;
  const auto note = [&](bool is_left, std::string_view what) {
    if (is_left) found.emplace_back(what);
  };
  state.shared.accounts.sweep(state.main.scheduler.now() + 100h);
  note(state.shared.accounts.size() != 0, "a password or an account");
  note(configurations_held() != 0, "an old configuration");
  for (const session::Context& worker : state.workers) note(worker.pools.groups() != 0, "a link group");
  note(state.mirrors->pools().groups() != 0, "a mirror's link group");
  telemetry::Totals totals;
  state.shard.add_to(totals);
  state.mirror_shard.add_to(totals);
  for (const auto* gauge : {&telemetry::kBufferedBytes, &telemetry::kQueuedCommands, &telemetry::kBackendInFlight,
                            &telemetry::kBackendLinks, &telemetry::kSessions}) {
    for (const auto& [labels, values] : totals[gauge]) note(values[0] != 0, gauge->name);
  }
  for (std::size_t registrar = 0; registrar < registrars; ++registrar)
    note(state.shared.caps.count("registrar:" + registrar_id(registrar)) != 0, "a session's permit");
  for (const auto& pool : state.config->topology->pools()) {
    core::Callback nobody(state.main.scheduler, [] {});
    pool->state->fair_queue.set_limit(1);
    note(!pool->state->fair_queue.enter("", 1, 1, nobody)->granted(), "a turn");
  }
  return found;
}

}  // namespace eppgate::simulation
