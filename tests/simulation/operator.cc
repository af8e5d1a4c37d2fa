#include "tests/simulation/operator.h"

#include "tests/simulation/documents.h"

namespace eppgate::simulation {
namespace {

constexpr Duration kBetweenLooksAtStop = 20ms;
constexpr Duration kMirrorsAtStop = 5s;
constexpr Duration kMirrorLogoutsAtStop = 1s;

}  // namespace

Operator::Operator(const Scenario& scenario, History& history, Timeline& timeline, Network& network, Servers& servers,
                   std::uint64_t seed, bool lists_mirror)
    : scenario_(scenario),
      history_(history),
      timeline_(timeline),
      network_(network),
      servers_(servers),
      random_(seed),
      lists_mirror_(lists_mirror),
      settings_(&scenario.settings.front()) {
  start();
  for (const Event& event : scenario.events) {
    if (event.kind <= Event::Kind::restart) timeline.at(event.period.from, [this, &event] { act(event); });
    if (event.kind == Event::Kind::drain) timeline.at(event.period.until, [this, &event] { act(event); });
  }
}

std::string Operator::take_configuration() {
  if (!history_.configurations.empty()) history_.configurations.back().period.until = timeline_.now();
  history_.configurations.push_back({{timeline_.now(), kNever}, settings_});
  Settings settings = *settings_;
  if (!lists_mirror_) settings.pools[kMirror].exists = false;
  return configuration_of(scenario_, settings);
}

void Operator::start() {
  history_.processes.push_back({.life = {timeline_.now(), kNever}});
  gateway_ =
      std::make_unique<GatewayProcess>(take_configuration(), timeline_.now(), random_.next(), network_,
                                       [this](std::string_view host) -> Connection& { return servers_.accept(host); });
  apply_holds();
}

void Operator::act(const Event& event) {
  if (event.kind == Event::Kind::reload) settings_ = &scenario_.settings[event.number];
  // A process without sessions may be stopping its mirrors, or may have none and be gone.
  if (!gateway_) return;
  switch (event.kind) {
    case Event::Kind::reload:
      if (!is_gateway_listening()) return;  // the next process reads the file
      gateway_->reload(take_configuration());
      return apply_holds();
    case Event::Kind::kick:
      return gateway_->kick(registrar_id(event.number));
    case Event::Kind::restart:
      history_.processes.back().stopping_since = timeline_.now();
      gateway_->stop();
      return await_workers();
    default:
      return apply(event);
  }
}

void Operator::apply(const Event& hold) {
  const Time now = timeline_.now();
  if (hold.kind == Event::Kind::drain) return gateway_->drain(hold.server, now < hold.period.until);
  Time until = now;
  for (const Event& event : scenario_.events) {
    if (event.kind == Event::Kind::pause && event.server.pool == hold.server.pool && event.period.from <= now)
      until = std::max(until, event.period.until);
  }
  gateway_->pause(hold.server.pool, until);
}

// A new process, pool or backend knows of no earlier pause or drain.
void Operator::apply_holds() {
  for (const Event& event : scenario_.events) {
    if (event.kind <= Event::Kind::drain && event.period.from <= timeline_.now()) apply(event);
  }
}

void Operator::await_workers() {
  if (!gateway_->are_workers_idle()) return timeline_.after(kBetweenLooksAtStop, [this] { await_workers(); });
  // The next start does not depend on how long the mirrors take, since clients must not notice a mirror.
  const Duration for_mirrors = scenario_.ever_has(kMirror) ? kMirrorsAtStop + kMirrorLogoutsAtStop : 0s;
  timeline_.after(for_mirrors + 2 * kBetweenLooksAtStop, [this] { start(); });
  await_mirrors(timeline_.now() + kMirrorsAtStop);
}

void Operator::await_mirrors(Time deadline) {
  const Time now = timeline_.now();
  if (gateway_->are_mirrors_idle()) {
    for (std::string& what : gateway_->leftovers(scenario_.registrars)) history_.leftovers.push_back(std::move(what));
    return end_process();
  }
  history_.processes.back().gave_up_on_mirror = now >= deadline;
  if (now >= deadline + kMirrorLogoutsAtStop) return end_process();
  gateway_->stop_mirrors(now >= deadline);
  timeline_.after(kBetweenLooksAtStop, [this, deadline] { await_mirrors(deadline); });
}

void Operator::end_process() {
  history_.processes.back().life.until = timeline_.now();
  gateway_.reset();
}

void Operator::wind_down() {
  const auto is_over = [this](const Event& event) {
    return event.period.until < timeline_.now() || event.period.until == kNever;
  };
  if (is_gateway_listening() && gateway_->are_workers_idle() && std::ranges::all_of(scenario_.events, is_over)) {
    // Copies may still wait for a paused mirror.
    if (gateway_->configurations_held() != 0) history_.leftovers.emplace_back("an old configuration, by a copy");
    gateway_->pause(kMirror, timeline_.now());
    history_.mirror_resumed_at = std::min(history_.mirror_resumed_at, timeline_.now());
    if (gateway_->are_mirrors_idle()) {
      for (std::string& what : gateway_->leftovers(scenario_.registrars)) history_.leftovers.push_back(std::move(what));
      end_process();
      is_done_ = true;
      return;
    }
  }
  timeline_.after(1s, [this] { wind_down(); });
}

}  // namespace eppgate::simulation
