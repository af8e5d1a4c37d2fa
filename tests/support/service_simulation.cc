// Well-behaved clients before a realistic registry, on which one thing goes wrong. Promises 9 and 10 must hold.

#include <algorithm>
#include <random>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "tests/support/frames.h"
#include "tests/support/registry_model.h"
#include "tests/support/simulation.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using Sickness = RegistryModel::Sickness;

constexpr std::size_t kFall = 3;
constexpr core::Duration kBetweenTrials = 10s;
constexpr core::Duration kLoginOutage = 20s;

enum class Incident : std::uint8_t {
  none,
  sick_backend,
  sick_replica,
  forgotten_sessions,
  pause,             // during which clients give up, and try again on other sessions
  login_outage,      // no backend is sound, so only promise 10 applies until it is over
  changed_password,  // behind the gateway's back; likewise
};
constexpr auto kIncidentNames = std::to_array<std::string_view>(
    {"calm", "sick backend", "sick replica", "forgotten sessions", "pause", "login outage", "changed password"});

// Everything about a run that is drawn before it starts.
struct Scenario {
  Incident incident;
  Sickness sickness;
  RegistryModel::Traits traits;
  core::Duration timeout;
  std::size_t backends;
  std::size_t registrars;
  std::size_t sessions;  // of each registrar
  std::string configuration;
};

Scenario draw_scenario(std::mt19937_64& random) {
  const auto below = [&](std::size_t bound) { return random() % bound; };
  const auto one_of = [&]<class Item>(std::initializer_list<Item> items) { return items.begin()[below(items.size())]; };
  Scenario scenario{};
  scenario.incident = below(2) == 0 ? Incident::sick_backend : static_cast<Incident>(below(kIncidentNames.size()));
  scenario.sickness = static_cast<Sickness>(1 + below(8));
  scenario.timeout = one_of({2s, 10s});
  scenario.backends = (scenario.incident == Incident::sick_backend ? 2 : 1) + below(2);
  scenario.registrars = 1 + below(2);

  const auto pace = [&] { return one_of({core::Duration(1ms), scenario.timeout / 25, scenario.timeout * 35 / 100}); };
  RegistryModel::Traits& traits = scenario.traits;
  traits.cap = 2 + below(3);
  traits.when_full = static_cast<RegistryModel::WhenFull>(below(4));
  traits.query_time = pace();
  traits.transform_time = std::max(traits.query_time, below(4) == 0 ? scenario.timeout / 2 : pace());
  traits.frame_time = below(4) == 0 ? traits.query_time : 1ms;
  const bool has_replica = scenario.incident == Incident::sick_replica;
  if (has_replica) traits.cap = 100;  // the model has one cap for both pools
  traits.gateway_knows_cap = below(2) == 0 || has_replica;

  const bool shared = below(2) == 0;
  const bool by_max_links = traits.gateway_knows_cap && below(2) == 0;
  // A registrar that opens more dedicated sessions than the registry allows is rightly refused.
  const bool may_exceed_cap = by_max_links || (shared && !traits.gateway_knows_cap);
  scenario.sessions = 1 + below(may_exceed_cap || has_replica ? 4 : traits.cap);
  std::string limits = fmt::format("sessions: {}, timeout: {}, queue_timeout: {}", shared ? "shared" : "dedicated",
                                   config::text_of(scenario.timeout), config::text_of(scenario.timeout));
  limits += fmt::format(", pipeline: {}", one_of({1, 32}));
  limits += fmt::format(", links: {}", 1 + below(2));
  limits += fmt::format(", login_cache: {}s", one_of({0, 5}));
  limits += fmt::format(", balance: {}", one_of({"latency", "least_outstanding"}));
  if (by_max_links) limits += fmt::format(", max_links: {}", traits.cap);
  // One hung command would hold up all others, which is what the operator asked for.
  if (scenario.incident != Incident::sick_backend && !has_replica && below(4) == 0) limits += ", max_in_flight: 2";
  std::string backends = "'b0:700'";
  for (std::size_t i = 1; i < scenario.backends; ++i) backends += fmt::format(", 'b{}:700'", i);
  scenario.configuration = fmt::format(
      "workers: {}\nsessions: {{per_registrar: {}, login_timeout: 1m}}\npools:\n- {{name: main, backends: [{}], {}}}\n",
      1 + below(3), traits.gateway_knows_cap && !by_max_links ? traits.cap : 100, backends, limits);
  if (has_replica) {
    scenario.configuration += fmt::format(
        "- {{name: copy, backends: ['copy:700'], replica_of: main, {}}}\nroutes: [{{class: query, pool: copy}}]",
        limits);
  }
  return scenario;
}

struct Asked {
  epp::Verb verb;
  std::string id;  // its clTRID, and its name
  core::Time at;
};

struct Customer {
  std::string registrar;
  std::shared_ptr<Remote> wire;
  std::deque<Asked> owed;
  core::Time acts_at;
  bool is_logged_in = false;
};

class ServiceSimulation final : public World {
 public:
  ServiceSimulation(const Scenario& scenario, std::mt19937_64& random, Coverage& coverage)
      : World(scenario.configuration, random()),
        scenario_(scenario),
        random_(random),
        coverage_(coverage),
        registry_(scenario.traits, kFall),
        onset_(scheduler.now() + 2s + scenario.traits.frame_time * 4 + within(scenario.timeout)),
        end_(onset_ + 35s + scenario.timeout * 3) {
    for (std::size_t i = 0; i < scenario.registrars * scenario.sessions; ++i)
      customers_.push_back(
          {.registrar = "Client" + std::to_string(i % scenario.registrars), .acts_at = now() + within(1s)});
  }

  void run() {
    ++coverage_[std::string(kIncidentNames.at(static_cast<std::size_t>(scenario_.incident)))];
    run_until(onset_);
    begin_incident();
    run_until(end_);
    const auto is_done = [](const Customer& customer) { return customer.wire == nullptr; };
    while (!std::ranges::all_of(customers_, is_done)) {
      require(now() < end_ + 30min, "promise 9, a command got no answer");
      run_until(now() + 1s);
    }
    stop_probes();
    run_until(now() + 5min);
    require(registry_.connections() == 0, "promise 10, a link was left behind");
    check_manners();
  }

 private:
  [[nodiscard]] core::Time now() const { return scheduler.now(); }
  std::size_t below(std::size_t bound) { return random_() % bound; }
  core::Duration within(core::Duration most) { return core::Duration(below(static_cast<std::size_t>(most.count()))); }

  void run_until(core::Time end) {
    for (;;) {
      for (bool progress = true; progress;) {
        run_gateway();
        for (auto& link : std::exchange(links, {})) registry_.accept(std::move(link), now());
        progress = registry_.work(now());
        for (Customer& customer : customers_) progress = act(customer) || progress;
      }
      if (now() >= end) return;
      core::Time next = std::min({end, scheduler.next_alarm(), registry_.next_event()});
      for (const Customer& customer : customers_) next = std::min(next, customer.acts_at);
      scheduler.set_now(next);
    }
  }

  void begin_incident() {
    // It matters whether sessions meet it together or one by one.
    if (below(2) == 0) {
      for (Customer& customer : customers_) {
        if (customer.is_logged_in && customer.owed.empty()) customer.acts_at = now() + 1ms;
      }
    }
    switch (scenario_.incident) {
      case Incident::none:
        break;
      case Incident::sick_backend:
      case Incident::sick_replica:
        ++coverage_["sickness " + std::to_string(static_cast<int>(scenario_.sickness))];
        registry_.sickness[scenario_.incident == Incident::sick_replica ? "copy" : "b0"] = scenario_.sickness;
        break;
      case Incident::forgotten_sessions:
        registry_.forget_sessions();
        break;
      case Incident::pause:
        pause_and_lose_patience();
        break;
      case Incident::login_outage:
        set_all_backends(Sickness::fails_logins);
        registry_.drop_connections();
        run_until(now() + kLoginOutage);
        set_all_backends(Sickness::none);
        break;
      case Incident::changed_password:
        for (auto& [id, account] : registry_.accounts) {
          account.password = "other-pass2";
          // Replays start together within a second of an acceptance, and then take a greeting and a login.
          if (now() <= account.accepted_at + 1s + 2 * scenario_.traits.frame_time)
            wrong_replays_allowed_ = scenario_.sessions + 3;
        }
        registry_.drop_connections();
        break;
    }
  }

  void set_all_backends(Sickness sickness) {
    for (std::size_t i = 0; i < scenario_.backends; ++i) registry_.sickness["b" + std::to_string(i)] = sickness;
  }

  void pause_and_lose_patience() {
    const core::Time resumes_at = now() + 25s;
    config_->topology->pools()[0]->state->paused_until = resumes_at;
    run_until(now() + within(20s));
    for (Customer& customer : customers_) {
      // What it sent during the pause cannot have left.
      if (!customer.wire || customer.owed.empty() || customer.owed.front().at <= onset_) continue;
      for (const Asked& asked : customer.owed) {
        if (asked.verb == epp::Verb::create) abandoned_.push_back(asked.id);
      }
      customer.wire->hung_up = true;
      customer.wire->deliver();
      leave(customer);
    }
  }

  void leave(Customer& customer) {
    customer = {.registrar = customer.registrar, .acts_at = now() + 100ms + within(1s)};
  }

  bool act(Customer& customer) {
    if (customer.wire && customer.wire->deliver()) return true;
    if (customer.wire && read_replies(customer)) return true;
    if (now() < customer.acts_at) return false;
    customer.acts_at = core::kNever;
    if (!customer.wire) {
      if (now() >= end_) return false;
      customer.wire = connect(customer.registrar);
      ask(customer, epp::Verb::login);
    } else if (now() >= end_ || below(12) == 0) {
      ask(customer, epp::Verb::logout);
    } else {
      const epp::Verb usual = below(2) == 0 ? epp::Verb::check : epp::Verb::create;
      for (std::size_t count = below(16) == 0 ? 8 : 1; count > 0; --count)
        ask(customer, below(8) == 0 ? epp::Verb::check : usual);
    }
    return true;
  }

  void ask(Customer& customer, epp::Verb verb) {
    static const std::string check_frame = check({"@"}, "@");
    static const std::string create_frame = create("@", "@");
    const std::string id = "n" + std::to_string(++commands_) + ".test";
    customer.owed.push_back({verb, id, now()});
    if (verb == epp::Verb::login) {
      customer.wire->send(login(customer.registrar, registry_.accounts[customer.registrar].password, {}, id));
    } else if (verb == epp::Verb::logout) {
      customer.wire->send(command("<logout/>", id));
    } else {
      customer.wire->send(replaced(verb == epp::Verb::check ? check_frame : create_frame, "@", id));
    }
  }

  bool read_replies(Customer& customer) {
    bool has_read = false;
    while (const auto frame = customer.wire->take_frame()) {
      has_read = true;
      const epp::ReplyHead head = epp::read_reply_head(*frame);
      if (head.kind == epp::ReplyHead::Kind::greeting) continue;
      require(!customer.owed.empty() && epp::find_echoed_transaction(*frame) == customer.owed.front().id,
              "promise 1, the reply is another command's", *frame);
      const Asked asked = customer.owed.front();
      customer.owed.pop_front();
      judge(customer, asked, head.code, *frame);
      if (asked.verb == epp::Verb::login) customer.is_logged_in = head.code == epp::Code::ok;
      if (epp::ends_session(head.code) || !customer.is_logged_in) {
        customer.wire->hung_up = true;
        customer.wire->deliver();
        leave(customer);
        return true;
      }
      if (customer.owed.empty()) customer.acts_at = now() + within(6s);
    }
    if (!customer.wire->dropped) return has_read;
    require(!customer.owed.empty(), "promise 9, an idle session was closed");
    judge(customer, customer.owed.front(), epp::Code::none, "a close");
    leave(customer);
    return true;
  }

  // `code` is none if the session closed in place of a reply.
  void judge(const Customer& customer, const Asked& asked, epp::Code code, const std::string& reply) {
    const bool is_transform = asked.verb == epp::Verb::create;
    const RegistryModel::Fate& fate = registry_.fates[asked.id];
    if (is_transform && code != epp::Code::none)
      require(fate.took_effect == epp::is_success(code), "promise 3, the code is not what happened", reply);
    if (epp::is_success(code)) return;
    const std::string detail = fmt::format("{} {} of {}, sent {} ms after the onset, got {}", epp::name_of(asked.verb),
                                           asked.id, customer.registrar, (asked.at - onset_) / 1ms, reply);
    require(now() >= onset_, "promise 9, a failure before anything went wrong", detail);
    if (is_beyond_help(asked, code)) return;
    if (is_transform && code == epp::Code::use_error && fate.met_forgotten_session) return;
    const bool is_registrys_doing =
        is_transform
            ? code == epp::Code::none || reply.find("Scripted") != std::string::npos
            : asked.verb == epp::Verb::check && fate.met_sick_server && reply.find("Scripted") != std::string::npos;
    require(scenario_.incident == Incident::sick_backend && is_registrys_doing,
            "promise 9, the gateway failed what a backend could have served", detail);
    ++coverage_["failed before detection, or on trial"];
    if (asked.at > detected_at(customer.registrar)) judge_trial(asked, detail);
  }

  // While no backend is sound, and for as long as the back-off or a stale password can outlast that.
  [[nodiscard]] bool is_beyond_help(const Asked& asked, epp::Code code) const {
    if (scenario_.incident == Incident::login_outage)
      return asked.at <
             onset_ + kLoginOutage + 5s + scenario_.traits.frame_time * 2 * static_cast<int>(scenario_.backends);
    if (scenario_.incident != Incident::changed_password) return false;
    return asked.at <= onset_ || (code == epp::Code::failed_closing && asked.verb != epp::Verb::login);
  }

  // The detection time that the manual states.
  core::Time detected_at(const std::string& registrar) {
    const config::Pool& pool = config_->settings.pools[0];
    if (scenario_.sickness == Sickness::dead) return onset_;
    if (scenario_.sickness == Sickness::frozen) {
      const core::Duration silence = std::max(pool.connect_timeout * int{kFall}, scenario_.traits.frame_time * 3);
      return onset_ + pool.health.interval * 5 / 4 + silence;
    }
    const core::Time evidence = registry_.accounts[registrar].evidence_complete_at;
    return evidence == core::kNever ? evidence : evidence + pool.timeout;
  }

  void judge_trial(const Asked& asked, const std::string& detail) {
    require(asked.verb == epp::Verb::create && scenario_.sickness >= Sickness::fails_transforms,
            "promise 9, a command failed after the detection time", detail);
    require(now() >= last_trial_at_ + kBetweenTrials, "promise 9, more transforms failed than trials need", detail);
    last_trial_at_ = now();
    ++coverage_["failed trial"];
  }

  void check_manners() {
    const auto seconds = static_cast<std::size_t>((now() - 5min - onset_) / 1s);
    for (const auto& [id, account] : registry_.accounts) {
      // Logins that were under way together, the first five waits, and then one round in five seconds.
      const std::size_t rounds = scenario_.sessions + 3 + 5 + kLoginOutage / 5s;
      require(scenario_.incident != Incident::login_outage || account.failed_logins <= rounds * scenario_.backends,
              "promise 10, failed logins did not back off", std::to_string(account.failed_logins));
      require(account.wrong_replays <= wrong_replays_allowed_, "promise 10, a refused password was sent again",
              std::to_string(account.wrong_replays));
      require(account.refusals_as_full <= (10 + seconds / 4) * scenario_.backends,
              "promise 10, it kept asking a registry that was full", std::to_string(account.refusals_as_full));
      if (account.refusals_as_full > 0) ++coverage_["full"];
    }
    for (const std::string& id : abandoned_) {
      require(registry_.fates[id].arrivals == 0, "promise 10, the create of a client that had gone was sent", id);
      ++coverage_["abandoned"];
    }
  }

  const Scenario& scenario_;
  std::mt19937_64& random_;
  Coverage& coverage_;
  RegistryModel registry_;
  const core::Time onset_;
  const core::Time end_;
  std::vector<Customer> customers_;
  std::size_t commands_ = 0;
  std::vector<std::string> abandoned_;
  core::Time last_trial_at_;
  std::size_t wrong_replays_allowed_ = 1;
};

}  // namespace

std::string simulate_service(std::uint64_t seed, Coverage& coverage) {
  std::mt19937_64 random(seed);
  const Scenario scenario = draw_scenario(random);
  try {
    const auto simulation = std::make_unique<ServiceSimulation>(scenario, random, coverage);
    simulation->run();
    coverage["digest"] += simulation->digest.value();
    return {};
  } catch (const std::runtime_error& breach) {
    const RegistryModel::Traits& traits = scenario.traits;
    return fmt::format("{}\n{}, sickness {}; {} x {} sessions; cap {}, known {}, style {}; {}, {}, {}\n{}",
                       breach.what(), kIncidentNames.at(static_cast<std::size_t>(scenario.incident)),
                       static_cast<int>(scenario.sickness), scenario.registrars, scenario.sessions, traits.cap,
                       traits.gateway_knows_cap, static_cast<int>(traits.when_full), config::text_of(traits.frame_time),
                       config::text_of(traits.query_time), config::text_of(traits.transform_time),
                       scenario.configuration);
  }
}

}  // namespace eppgate::test
