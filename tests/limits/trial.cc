#include "tests/limits/trial.h"

#include <deque>
#include <utility>

#include <fmt/format.h>

#include "config/yaml.h"
#include "filters/filters.h"
#include "gateway/policy/fleet/fleet.h"
#include "gateway/telemetry/log.h"
#include "tests/limits/filtered_command.h"
#include "tests/limits/policies.h"

namespace eppgate::test {
namespace {

using namespace std::chrono_literals;
using model::Limits;
using Fates = std::map<int, std::string>;

constexpr core::WallTime kModelEpoch = std::chrono::sys_days(std::chrono::year(2030) / 1 / 30);
constexpr int kBursts = 8;

// Commands that wait may go on in any order. Looks for one in which the model gives them the `wanted` fates.
std::optional<Limits> explain(const Limits& before, const Fates& wanted, model::Seconds now) {
  std::vector<int> order;
  for (const auto& [number, fate] : wanted) order.push_back(number);
  do {
    Limits limits = before;
    Fates fates;
    for (std::size_t round = 0; round < order.size(); ++round) {
      for (const int number : order) {
        if (round == 0 || fates[number] == Limits::kWaits) fates[number] = limits.retry(number, now);
      }
    }
    if (fates == wanted) return limits;
  } while (std::ranges::next_permutation(order).found);
  return {};
}

// While Redis is asked, one command may also overtake another between two limits.
std::optional<Limits> explain_by_overtaking(const Limits& before, const Fates& wanted, model::Seconds now) {
  Limits last = before;
  const auto still_waits = [&](const auto& each) {
    return each.second == Limits::kWaits && last.retry(each.first, now) == Limits::kWaits;
  };
  if (std::ranges::all_of(wanted, still_waits)) return last;
  for (const auto& [number, wanted_fate] : wanted) {
    Limits limits = before;
    Fates rest = wanted;
    const std::optional<std::string> fate = limits.advance(number, now);
    if (fate && (fate == Limits::kWaits || fate != wanted_fate)) continue;
    if (fate) rest.erase(number);
    if (auto after = explain_by_overtaking(limits, rest, now)) return after;
  }
  return {};
}

class Trial {
 public:
  Trial(std::uint64_t seed, RedisServer* redis, Coverage& coverage)
      : random_(seed),
        coverage_(coverage),
        gateways_(redis != nullptr ? 1 + seed % 2 : 1),
        maker_(random_, gateways_.size() > 1) {
    clock_.set_now(core::Time(1000h));
    // Just before the end of one of Redis's slices of a window, so that it rounds next to nothing.
    clock_.set_wall(kModelEpoch + 20h - 500ms);
    burst_at_ = clock_.now();
    clock_.mailbox()->set_notifier([this] { has_mail_ = true; });
    if (redis != nullptr) redis->start_afresh(clock_);
    for (Gateway& gateway : gateways_) {
      if (redis != nullptr) gateway.fleet.emplace(clock_, *redis, config::Cluster(), gateway.ledger, gateway.caps);
    }
    load(maker_.policy());
    settle();
  }

  ~Trial() { clock_.mailbox()->set_notifier({}); }

  std::string run() {
    for (int i = 0; i < kBursts; ++i) {
      if (!run_burst()) return story_;
      burst_at_ += 10min * (chance(5) ? random_() % 150 : 1 + random_() % 9);
      clock_.set_now(std::max(burst_at_, clock_.now()));
      if (chance(3)) load(maker_.changed(policies_.back()));
      if (chance(12)) reset();
      settle();
    }
    return {};
  }

 private:
  struct Gateway {
    policy::QuotaStore ledger;
    policy::Caps caps;
    std::optional<policy::Fleet> fleet;
    std::shared_ptr<const session::CompiledConfig> config;
  };

  bool chance(unsigned one_in) { return random_() % one_in == 0; }
  [[nodiscard]] model::Seconds now() const {
    return std::chrono::duration<double>(clock_.wall() - kModelEpoch).count();
  }
  void tell(const std::string& event) { story_ += fmt::format("{:.3f} s: {}\n", now(), event); }

  void load(model::Policy policy) {
    const std::string text = settings_of(policies_.emplace_back(std::move(policy)));
    tell(text.substr(text.find("filters:")));
    const config::Settings settings = config::read_settings(config::parse_yaml(text, "trial.yaml"));
    for (Gateway& gateway : gateways_) {
      gateway.config = std::make_shared<session::CompiledConfig>(
          settings, std::map<std::string, core::Trust>(), filters::make_chain, gateway.ledger, gateway.config.get());
    }
  }

  void reset() {
    const std::string subject = chance(2) ? "Gold" : "pair";
    tell("reset " + subject);
    gateways_[random_() % gateways_.size()].ledger.reset(subject, "", clock_.wall());
    model_.reset(subject);
  }

  void run_tasks() {
    do {
      has_mail_ = false;
      clock_.mailbox()->run_jobs();
      clock_.run();
    } while (has_mail_);
  }

  // Each gateway hears of the others' blocks, and what waits for another gateway's commands asks again.
  void settle() {
    run_tasks();
    if (gateways_.size() == 1) return;
    for (std::size_t round = 0; round <= waiting_.size(); ++round) {
      for (Gateway& gateway : gateways_) gateway.fleet->wake();
      if (!waiting_.empty()) clock_.set_now(clock_.now() + 10ms);
      run_tasks();
    }
  }

  bool run_burst() {
    // A command that waits for another gateway makes those behind it wait too, which the model would not.
    const std::size_t most_waiting = gateways_.size() == 1 ? 3 : 1;
    for (std::size_t left = 1 + random_() % 10; left > 0 || !sent_.empty();) {
      clock_.set_now(clock_.now() + 1ms);
      if (gateways_.size() == 1 && waiting_.empty() && !sent_.empty() && chance(30)) {
        load(maker_.changed(policies_.back()));
        ++coverage_["reload in flight"];
      }
      const bool begins = left > 0 && waiting_.size() < most_waiting && (sent_.empty() || !chance(4));
      if (!(begins ? begin_one() : finish_one()) || !follow_waiting()) return false;
      if (begins) --left;
    }
    return true;
  }

  bool begin_one() {
    const int number = static_cast<int>(commands_.size());
    const std::size_t gateway = random_() % gateways_.size();
    const model::Command command = maker_.command(policies_.back());
    const std::string expected = model_.begin(number, command, policies_.back(), now());
    commands_.emplace_back(clock_, gateways_[gateway].config, command);
    run_tasks();
    const std::string fate = commands_.back().fate();
    tell(fmt::format("{} at gateway {}, {} {} {}: {}; the model says {}", number, gateway, command.registrar.id,
                     command.verb, fmt::join(command.names, " "), fate, expected));
    file(number);
    return fate == expected;
  }

  bool finish_one() {
    const auto chosen = sent_.begin() + static_cast<std::ptrdiff_t>(random_() % sent_.size());
    const int number = *chosen;
    sent_.erase(chosen);
    const std::optional<int> code = chance(6) ? std::nullopt : std::optional(chance(2) ? 1000 : 2302);
    tell(fmt::format("{} ends with {}", number, code ? std::to_string(*code) : "our own failure"));
    model_.finish(number, code, now());
    command_at(number).finish(code);
    run_tasks();
    return command_at(number).is_done();
  }

  bool follow_waiting() {
    settle();
    Fates fates;
    for (const int number : std::exchange(waiting_, {})) {
      fates[number] = command_at(number).fate();
      tell(fmt::format("{} {}", number, fates[number]));
      if (fates[number] != Limits::kWaits) ++coverage_[fates[number] == Limits::kSent ? "sent late" : "refused late"];
      file(number);
    }
    if (fates.empty()) return true;
    std::optional<Limits> after = explain(model_, fates, now());
    if (!after && gateways_[0].fleet) after = explain_by_overtaking(model_, fates, now());
    if (after) model_ = *after;
    return after.has_value();
  }

  void file(int number) {
    const std::string& fate = command_at(number).fate();
    ++coverage_[fate];
    if (fate == Limits::kSent) sent_.push_back(number);
    if (fate == Limits::kWaits) waiting_.push_back(number);
  }

  FilteredCommand& command_at(int number) { return commands_[static_cast<std::size_t>(number)]; }

  std::mt19937_64 random_;
  Coverage& coverage_;
  core::Scheduler clock_{1};
  bool has_mail_ = false;
  core::Time burst_at_;
  std::deque<Gateway> gateways_;
  PolicyMaker maker_;
  std::deque<model::Policy> policies_;
  Limits model_;
  std::deque<FilteredCommand> commands_;
  std::vector<int> sent_;
  std::vector<int> waiting_;
  std::string story_;
};

}  // namespace

std::string compare_limits(std::uint64_t seed, RedisServer* redis, Coverage& coverage) {
  log::silence();
  return Trial(seed, redis, coverage).run();
}

}  // namespace eppgate::test
