#include "tests/support/simulation.h"

#include <random>
#include <set>
#include <stdexcept>

#include <fmt/format.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/families.h"
#include "tests/support/frames.h"
#include "tests/support/simulated_mirror.h"
#include "tests/support/world.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using epp::Verb;

constexpr int kSteps = 1200;
constexpr std::size_t kRegistrars = 3;
constexpr std::size_t kMaxPlayers = 8;

// One command of a player, and what registries did with it.
struct Play {
  Verb verb = Verb::hello;
  bool transform = false;
  std::vector<std::string> names;
  std::string password;
  std::string new_password;
  bool password_was_dead = false;  // a change through this gateway had already been confirmed
  int arrivals = 0;
  bool took_effect = false;
};

struct Player {
  std::size_t number = 0;
  std::string registrar;
  std::shared_ptr<Remote> wire;
  std::vector<Play> plays;
  std::size_t answered = 0;
  bool greeted = false;
  bool logged_in = false;
  bool finished = false;
  long latest_effect = -1;
  long latest_transform = -1;
  long latest_copy = -1;
  bool has_seen_close = false;

  [[nodiscard]] std::string id_of(std::size_t play) const { return fmt::format("p{}-{}", number, play); }
};

class Simulation final : public World {
 public:
  Simulation(std::uint64_t seed, Coverage& coverage, bool has_mirror = false)
      : World("", seed), random_(seed), coverage_(coverage), fault_odds_(10 + below(4) * 40) {
    for (std::size_t i = 0; i < kRegistrars; ++i) passwords_["Client" + std::to_string(i)] = "password-0";
    if (has_mirror) mirror_.emplace(seed, shared, coverage, std::bind_front(&Simulation::check_copy, this));
    reconfigure();
  }

  // Every frame that a client got and every close, with its time.
  std::vector<std::string> transcript;

  void run() {
    for (int step = 0; step < kSteps; ++step) {
      act();
      if (below(3) != 0) run_gateway();
      if (mirror_) mirror_->step(scheduler.now());
      for (Player& player : players_) {
        if (below(4) != 0) read_replies(player);
      }
    }
    wind_down();
  }

 private:
  std::size_t below(std::size_t bound) { return random_() % bound; }

  void reconfigure() {
    reload(configuration());
    if (mirror_) mirror_->update(config_);
  }

  void check_copy(const std::string& transaction, const std::string& registrar) {
    Player& player = players_.at(std::stoul(transaction.substr(1)));
    const long number = std::stol(transaction.substr(transaction.find('-') + 1));
    require(player.registrar == registrar, "a copy travelled on another's link", transaction);
    require(player.plays.at(static_cast<std::size_t>(number)).took_effect, "a refused transform was copied",
            transaction);
    require(std::exchange(player.latest_copy, number) < number, "a transform was copied twice, or late", transaction);
    ++coverage_["copied transform"];
  }

  // Without the gateway's own svTRID, which is random.
  void transcribe(const Player& player, std::string frame) {
    const std::size_t own = frame.find("<svTRID>eppgate");
    frame.resize(std::min(own, frame.size()));
    transcript.push_back(fmt::format("{} {} {}", player.number, scheduler.now().time_since_epoch().count(), frame));
  }

  std::string configuration() {
    std::string pools;
    for (const char* name : {"test", "example"}) {
      pools += fmt::format(
          "\n- {{name: {0}, backends: ['{0}1:700'{1}], accounts: test, sessions: {2}, links: {3}, pipeline: {4}, "
          "timeout: 2s, "
          "link_age: {5}s, keep_alive: 3s, login_cache: {6}s, balance: {7}, health: {{interval: 2s}}{8}{9}, "
          "merge_checks: {10}}}",
          name, below(4) != 0 ? fmt::format(", '{}{}:700'", name, 2 + below(2)) : "",
          below(2) == 0 ? "shared" : "dedicated", 1 + below(2), below(2) == 0 ? 1 : 8, 2 + below(60), below(2) * 5,
          below(2) == 0 ? "latency" : "least_outstanding", below(4) == 0 ? ", max_in_flight: 2" : "",
          below(4) == 0 ? ", max_check_names: 1" : "", below(3) * 3);
    }
    if (mirror_) pools += mirror_->configuration();
    return fmt::format(
        "pools:{}\nroutes: [{{suffix: example, pool: example}}]\nsessions: {{per_registrar: 3, idle_timeout: 1m, "
        "pipeline: {}}}\nfilters: [{}]",
        pools, 2 + below(30),
        below(2) == 0 ? ""
                      : "{rate_limit: {rate: 20/s, burst: 3, over: delay}}, {delay: {match: {codes: 2302}, add: "
                        "50ms}}, normalise_names");
  }

  void act() {
    const std::size_t choice = below(1000);
    std::erase_if(links, [](const auto& link) { return link->dropped && (link->outbound.empty() || link->hung_up); });
    std::vector<Player*> active;
    for (Player& player : players_) {
      if (!player.wire->dropped && !player.wire->hung_up) active.push_back(&player);
    }
    if (choice < 40 || active.empty()) {
      if (active.size() < kMaxPlayers) join();
    } else if (choice < 170) {
      for (std::size_t count = below(3) == 0 ? 4 : 1; count > 0; --count) play(*active[choice % active.size()]);
    } else if (choice < 400) {
      active[below(active.size())]->wire->deliver(below(4) == 0 ? 1 + below(200) : SIZE_MAX);
    } else if (choice < 950) {
      for (int i = 0; i < 3 && !links.empty(); ++i) work(*links[below(links.size())]);
    } else if (choice < 992) {
      scheduler.set_now(scheduler.now() + (below(30) == 0 ? 1500ms : 20ms));
    } else if (choice < 995) {
      Remote& wire = *active[below(active.size())]->wire;
      wire.hung_up = true;
      wire.reset = below(2) == 0;
    } else {
      operate();
    }
    for (const auto& wire : leavers()) wire->deliver();
  }

  std::vector<std::shared_ptr<Remote>> leavers() {
    std::vector<std::shared_ptr<Remote>> wires;
    for (const Player& player : players_) {
      if (player.wire->hung_up) wires.push_back(player.wire);
    }
    return wires;
  }

  void work(BackendLink& link) {
    if (!serve(link) || below(2) == 0) link.deliver(below(5) == 0 ? 1 + below(100) : SIZE_MAX);
  }

  void operate() {
    const upstream::Pool& pool = *config_->topology->pools()[below(2)];
    const std::size_t choice = below(5);
    ++coverage_["operator " + std::to_string(choice)];
    if (choice < 2) reconfigure();
    if (choice == 2) pool.groups[0]->set_drained(pool.groups[0]->name, !pool.groups[0]->is_drained());
    if (choice == 3) pool.state->paused_until = scheduler.now() + 300ms;
    if (choice == 4 && !sessions_.empty()) sessions_.front()->end(session::CloseReason::kicked, "kicked");
    for (session::Context& worker : workers_) worker.pools.wake_link_pools();
  }

  void join() {
    Player& player = players_.emplace_back(Player{players_.size(), "Client" + std::to_string(below(kRegistrars))});
    player.wire = connect(player.registrar);
    log_in(player);
  }

  void log_in(Player& player) {
    Play next{.verb = Verb::login, .password = passwords_[player.registrar]};
    if (below(10) == 0) next.password = "password-" + std::to_string(below(changes_ + 2));
    if (below(12) == 0) next.new_password = "password-" + std::to_string(++changes_);
    next.transform = !next.new_password.empty();
    next.password_was_dead = dead_passwords_.contains({player.registrar, next.password});
    const std::string frame =
        login(player.registrar, next.password, next.new_password, player.id_of(player.plays.size()));
    player.wire->send(
        below(4) == 0 ? replaced(frame, "<svcs>", fmt::format("<svcs><objURI>{}</objURI>", epp::kContactUri)) : frame);
    player.plays.push_back(next);
  }

  void play(Player& player) {
    if (!player.logged_in && player.answered == player.plays.size()) return log_in(player);
    const std::string id = player.id_of(player.plays.size());
    const auto name = [&](int part) { return fmt::format("{}.{}.{}", part, id, below(3) == 0 ? "example" : "test"); };
    const std::size_t choice = below(100);
    Play next{.verb = Verb::check, .names = {name(0)}};
    std::string frame;
    if (choice < 45) {
      if (choice < 15) next.names.insert(next.names.end(), {name(1), name(2)});
      frame = check(next.names, id);
    } else if (choice < 85) {
      next = {.verb = Verb::create, .transform = true};
      frame = create(name(0), id, choice < 48 ? "<invalid/>" : "");
    } else if (choice < 93) {
      next = {.verb = Verb::poll};
      frame = command(R"(<poll op="req"/>)", id);
    } else {
      next = {.verb = choice < 98 ? Verb::hello : Verb::logout};
      frame = choice < 98 ? epp::write_hello(epp::kEppUri) : command("<logout/>", id);
    }
    player.wire->send(frame);
    player.plays.push_back(next);
  }

  bool serve(BackendLink& link) override {
    if (link.hung_up || scheduler.now() < stalled_until_[link.backend]) return false;
    const std::size_t fault = calm_ || below(fault_odds_) != 0 ? 0 : 1 + below(9);
    if (fault == 1) return link.hung_up = link.reset = true;
    if (!link.greeted) return World::serve(link);
    const auto frame = link.take_frame();
    if (!frame) return false;
    if (fault != 0) ++coverage_["fault " + std::to_string(fault)];
    require(reader_.read(*frame, config_->read_options({})) == nullptr, "a backend got an invalid frame", *frame);
    const epp::Command& asked = reader_.command();
    const std::string transaction(asked.transaction);
    const std::string reply = execute(link, asked, fault == 2 || fault == 3);
    if (fault == 4) stalled_until_[link.backend] = scheduler.now() + 3s;
    if (fault == 3) {
      link.send(response(2500, transaction));
    } else if (fault == 5) {
      link.send(below(2) == 0 ? "<html>Bad Gateway</html>" : greeting().substr(0, 20));
    } else if (fault != 2 && fault != 6 && fault != 9) {
      link.send(reply);
    }
    if (fault == 7) link.inbound.resize(link.inbound.size() - 1 - below(reply.size()));
    // Without a clTRID, nothing could tell a repeated or skipped reply from the right one.
    if (fault == 8 && !transaction.empty()) link.send(reply);
    link.hung_up = fault == 2 || fault == 3 || fault == 6 || fault == 7 || (fault == 9 && transaction.empty()) ||
                   asked.verb == Verb::logout;
    return true;
  }

  std::string execute(BackendLink& link, const epp::Command& asked, bool dies_first) {
    const std::string transaction(asked.transaction);
    if (transaction.starts_with("eppgate-merged")) return execute_merged(link, asked);
    Player* player = transaction.starts_with('p') ? &players_.at(std::stoul(transaction.substr(1))) : nullptr;
    const long number = player != nullptr ? std::stol(transaction.substr(transaction.find('-') + 1)) : 0;
    Play* play = player != nullptr ? &player->plays.at(static_cast<std::size_t>(number)) : nullptr;
    if (play != nullptr)
      require(++play->arrivals == 1 || !play->transform, "promise 3, a transform arrived twice", transaction);
    require(play != nullptr || asked.kind == epp::Class::session, "promise 3, the gateway made up a transform");
    if (asked.verb == Verb::hello) return greeting();
    if (dies_first || asked.verb == Verb::logout) return response(1500, transaction);
    if (asked.verb == Verb::login) return execute_login(link, asked, play);
    if (player == nullptr) return {};

    require(link.registrar == player->registrar, "promise 4, a command travelled on another's link", transaction);
    const std::string stamp = fmt::format("{} {}", link.registrar, player->latest_transform);
    if (play->transform) {
      require(player->latest_effect < number, "promise 2, a transform took effect after a later command", transaction);
      player->latest_transform = number;
      play->took_effect = below(10) != 0;
    }
    player->latest_effect = std::max(player->latest_effect, number);
    if (asked.verb != Verb::check)
      return response(asked.verb == Verb::poll ? 1300 : play->took_effect ? 1000 : 2302, transaction, stamp);
    std::string entries;
    for (const epp::Field& key : asked.keys) {
      require(key.value.ends_with(link.pool), "a name went to the wrong pool", transaction);
      entries += fmt::format(R"(<cd><name avail="0">{}</name><reason>{}</reason></cd>)", key.value, stamp);
    }
    return response(1000, transaction, stamp,
                    fmt::format(R"(<resData><chkData xmlns="{}">{}</chkData></resData>)", epp::kDomainUri, entries));
  }

  // Each name says whose it is.
  std::string execute_merged(BackendLink& link, const epp::Command& asked) {
    const std::string transaction(asked.transaction);
    require(asked.verb == Verb::check && asked.keys.size() <= 6, "a merged command is no check, or too long");
    std::vector<std::string> entries;
    for (const epp::Field& key : asked.keys) {
      const std::string name(key.value);
      Player& player = players_.at(std::stoul(name.substr(name.find('p') + 1)));
      require(link.registrar == player.registrar, "promise 4, a name travelled on another's link", name);
      require(name.ends_with(link.pool), "a name went to the wrong pool", name);
      player.latest_effect = std::max(player.latest_effect, std::stol(name.substr(name.find('-') + 1)));
      entries.push_back(fmt::format(R"(<cd><name avail="0">{}</name><reason>{} {}</reason></cd>)", name, link.registrar,
                                    player.latest_transform));
    }
    std::ranges::shuffle(entries, random_);
    const std::size_t quirk = below(10);
    ++coverage_[quirk < 2 ? "merged check fails" : "merged check"];
    if (quirk == 0) return response(2005, transaction);
    if (quirk == 1) entries.pop_back();
    return response(
        1000, transaction, "merged",
        fmt::format(R"(<resData><chkData xmlns="{}">{}</chkData></resData>)", epp::kDomainUri, fmt::join(entries, "")));
  }

  std::string execute_login(BackendLink& link, const epp::Command& asked, Play* play) {
    const std::string id(asked.login.id.value);
    const std::string transaction(asked.transaction);
    require(link.registrar.empty(), "promise 4, a second login on a link");
    if (passwords_[id] != asked.login.password.value) return response(2200, transaction);
    accepted_.emplace(id, passwords_[id]);
    if (asked.login.new_password.present()) accepted_.emplace(id, passwords_[id] = asked.login.new_password.value);
    if (play != nullptr) play->took_effect = true;
    link.registrar = id;
    return response(1000, transaction);
  }

  void read_replies(Player& player) {
    while (const auto frame = player.wire->take_frame()) {
      transcribe(player, *frame);
      require(!player.finished, "promise 1, a frame came after the last word");
      const epp::ReplyHead head = epp::read_reply_head(*frame);
      if (!std::exchange(player.greeted, true) && head.kind == epp::ReplyHead::Kind::greeting) continue;
      require(player.answered < player.plays.size(), "promise 1, a reply that nothing asked for", *frame);
      check_reply(player, player.answered++, *frame, head.code);
      player.finished = epp::ends_session(head.code);
    }
    if (player.wire->dropped && !std::exchange(player.has_seen_close, true)) transcribe(player, "closed");
  }

  void check_reply(Player& player, std::size_t number, const std::string& frame, epp::Code code) {
    const Play& play = player.plays[number];
    const std::string id = player.id_of(number);
    const std::string echoed = epp::find_text(frame, "clTRID");
    ++coverage_[fmt::format("{} {}", epp::name_of(play.verb), epp::number_of(code))];
    if (code == epp::Code::failed_closing && echoed.empty())
      return require(!play.took_effect, "promise 3, a transform was called failed", id);
    require(play.verb == Verb::hello ? code == epp::Code::none : echoed == id, "promise 1, the reply is not that of ",
            id + ": " + frame);
    if (play.transform)
      require(play.took_effect == epp::is_success(code), "promise 3, the code is not what happened", id + ": " + frame);
    require(code != epp::Code::value_syntax_error, "a command got the error of a merged check", id);
    if (!epp::is_success(code)) return;
    if (play.verb == Verb::login) {
      require(accepted_.contains({player.registrar, play.password}) && !play.password_was_dead,
              "promise 4, a login that no registry accepted", id);
      player.logged_in = true;
      if (play.transform) dead_passwords_.emplace(player.registrar, play.password);
      return;
    }
    require(player.logged_in, "promise 4, a command succeeded without a login", id);
    if (play.verb != Verb::check) return;
    const xml::Node root = xml::parse_tree(frame).value_or(xml::Node{});
    std::vector<std::string> names;
    for (const xml::Node* entry : root["response"]["resData"]["chkData"].all("cd")) {
      names.push_back((*entry)["name"].token());
      const std::string stamp = (*entry)["reason"].token();
      require(stamp.starts_with(player.registrar), "promise 4, another registrar's reply", id);
      require(std::stol(stamp.substr(stamp.find(' '))) < static_cast<long>(number),
              "promise 2, a query saw a later transform", id);
    }
    require(names == play.names, "promise 1, a check's names are not those asked", frame);
  }

  void wind_down() {
    calm_ = true;
    for (int round = 0; round < 400 && !sessions_.empty(); ++round) {
      advance(500ms);
      if (mirror_) mirror_->step(scheduler.now());
      for (Player& player : players_) {
        read_replies(player);
        if (player.answered == player.plays.size()) player.wire->hung_up = true;
      }
    }
    for (const Player& player : players_) {
      require(player.wire->dropped, "promise 1, a session neither answered nor closed", player.id_of(player.answered));
      if (player.answered < player.plays.size() && player.plays[player.answered].transform)
        ++coverage_["closed on a transform"];
    }
    mirror_.reset();
    stop_probes();
    for (int round = 0; round < 3; ++round) advance(61s);
    shared.accounts.sweep(scheduler.now() + 100h);
    require(sessions_.empty() && links.empty() && workers_[0].pools.link_pools() + workers_[1].pools.link_pools() == 0,
            "a session, channel or link is left");
    require(shared.accounts.size() == 0, "a password is still held");
    for (const auto* gauge : {&telemetry::kBufferedBytes, &telemetry::kQueuedCommands, &telemetry::kBackendInFlight,
                              &telemetry::kBackendLinks, &telemetry::kSessions}) {
      require(total(*gauge) == 0, "something is left", std::string(gauge->name));
    }
    for (const auto& [registrar, password] : passwords_)
      require(shared.caps.count("registrar:" + registrar) == 0, "a permit is left");
    for (const auto& pool : config_->topology->pools()) {
      core::Callback nobody(scheduler, [] {});
      pool->state->fair_queue.set_limit(1);
      require(pool->state->fair_queue.enter("", 1, 1, nobody)->granted(), "a turn is left");
    }
  }

  std::mt19937_64 random_;
  Coverage& coverage_;
  std::size_t fault_odds_;
  bool calm_ = false;
  std::deque<Player> players_;
  std::map<std::string, std::string> passwords_;
  std::size_t changes_ = 0;
  std::set<std::pair<std::string, std::string>> accepted_;
  std::set<std::pair<std::string, std::string>> dead_passwords_;
  std::map<std::string, core::Time> stalled_until_;
  std::optional<SimulatedMirror> mirror_;
};

}  // namespace

std::string simulate(std::uint64_t seed, Coverage& coverage) {
  try {
    const auto simulation = std::make_unique<Simulation>(seed, coverage);
    simulation->run();
    coverage["digest"] += simulation->digest.value();
    return {};
  } catch (const std::runtime_error& breach) {
    return breach.what();
  }
}

std::string simulate_mirror(std::uint64_t seed, Coverage& coverage) {
  try {
    const auto plain = std::make_unique<Simulation>(seed, coverage);
    const auto mirrored = std::make_unique<Simulation>(seed, coverage, true);
    plain->run();
    mirrored->run();
    const auto [without, with] = std::ranges::mismatch(plain->transcript, mirrored->transcript);
    require(plain->transcript == mirrored->transcript, "a mirror changed what a registrar sees",
            (without != plain->transcript.end() ? *without : "") + " became " +
                (with != mirrored->transcript.end() ? *with : ""));
    return {};
  } catch (const std::runtime_error& breach) {
    return breach.what();
  }
}

}  // namespace eppgate::test
