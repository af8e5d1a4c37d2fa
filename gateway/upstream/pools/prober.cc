#include "gateway/upstream/pools/prober.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kWaitForAllGreetings = 1s;

}  // namespace

void Greeter::publish(std::shared_ptr<const epp::GreetingTemplate> greeting) {
  const std::scoped_lock lock(mutex_);
  greeting_ = std::move(greeting);
  ++version_;
  waiting_.wake_all();
}

void Greeter::wake_once_published(core::Waker waker) {
  const std::scoped_lock lock(mutex_);
  greeting_ ? waker.wake() : waiting_.add(std::move(waker));
}

std::shared_ptr<const epp::GreetingTemplate> Greeter::greeting() const {
  const std::scoped_lock lock(mutex_);
  return greeting_;
}

Prober::Prober(core::Scheduler& scheduler, Dialer& dialer, Greeter* greeter)
    : Task(scheduler), dialer_(dialer), greeter_(greeter), first_greeting_by_(now() + kWaitForAllGreetings) {}

void Prober::update(std::shared_ptr<const Topology> topology) {
  topology_ = std::move(topology);
  auto before = std::exchange(probes_, {});
  for (const auto& pool : topology_->pools()) {
    if (!covers(*pool)) continue;
    for (const auto& backend : pool->backends()) {
      auto& probe = probes_[backend.get()] = std::move(before[backend.get()]);
      if (!probe) probe = std::make_unique<Probe>(scheduler(), dialer_, backend, [this] { publish_services(); });
      probe->set_pool({topology_, pool.get()});
    }
  }
  publish_services();
}

void Prober::publish_services() {
  for (const auto& pool : topology_->pools()) {
    if (!covers(*pool)) continue;
    std::optional<epp::Services> common;
    for (const auto& backend : pool->backends()) {
      const auto& greeting = probes_.at(backend.get())->greeting();
      if (greeting && !common) common = greeting->services;
      if (greeting) common->keep_common(greeting->services);
    }
    if (!common) continue;
    common->remove_uris(topology_->greeting().hide);
    pool->state->set_services(std::move(*common));
  }
  if (greeter_ != nullptr) wake();
}

void Prober::run() {
  // The first clients should not log in with half of the URIs.
  if (now() < first_greeting_by_ && greeter_->version() == 0 &&
      !std::ranges::all_of(probes_, [](const auto& probe) { return probe.second->has_tried(); })) {
    return wake_by(first_greeting_by_);
  }
  // New backends have yet to say what the old ones did.
  if (std::ranges::none_of(probes_, [](const auto& probe) { return probe.second->greeting().has_value(); })) return;
  epp::Greeting ours{topology_->greeting().server_id, {}, {}};
  for (const auto& pool : topology_->pools()) {
    const auto services = pool->state->services();
    if (!services || !pool->is_registry()) continue;
    ours.services.add(*services);
    for (const auto& backend : pool->backends()) {
      const auto& theirs = probes_.at(backend.get())->greeting();
      if (theirs && ours.server.empty()) ours.server = theirs->server;
      if (!theirs || theirs->policy.empty()) continue;
      if (ours.policy.empty()) ours.policy = theirs->policy;
      if (ours.policy != theirs->policy) {
        log::warning(backend->log_fields(),
                     "{}: its data collection policy (dcp) is not the one that our greeting states", backend->title);
      }
    }
  }
  ours.services.add({.extensions = topology_->own_extensions()});
  ours.services.remove_uris(topology_->greeting().hide);
  if (!ours.services.objects.empty()) {
    greeter_->publish(std::make_shared<const epp::GreetingTemplate>(ours, topology_->envelope()));
  } else if (!ours.services.languages.empty()) {
    log::error("there is no object to offer: each is hidden, or missing from some backend's greeting");
  }
}

}  // namespace eppgate::upstream
