#include "gateway/upstream/links/prober.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kQuickInterval = 250ms;  // while a backend's health is in doubt
constexpr core::Duration kWaitForAllGreetings = 1s;
constexpr core::Duration kStableAfter = 1min;
constexpr std::size_t kMaxDoublings = 7;

}  // namespace

void Greeter::publish(std::shared_ptr<const epp::GreetingTemplate> greeting) {
  const std::scoped_lock lock(mutex_);
  greeting_ = std::move(greeting);
  ++version_;
}

std::shared_ptr<const epp::GreetingTemplate> Greeter::greeting() const {
  const std::scoped_lock lock(mutex_);
  return greeting_;
}

class Prober::Probe final : public core::Task, private LinkOwner {
 public:
  Probe(Prober& prober, WorkerPool& pool, WorkerBackend& backend)
      : Task(prober.scheduler()), prober_(prober), pool_(pool), backend_(backend) {
    wake();
  }

  std::optional<epp::Greeting> greeting;  // the latest; it outlasts an outage, so that ours stays the same
  bool tried = false;

 private:
  void on_result(Request& /*request*/) override { wake(); }
  void on_link_change() override { wake(); }

  void run() override {
    if (believed_up_ && backend_.shared->health == Health::down) note_ejection();
    if (!link_ && now() >= next_) {
      hello_.prepare({prober_.pools_.hello(), epp::Verb::hello, epp::Class::session, {}});
      link_ = std::make_unique<Link>(scheduler(), prober_.pools_.dialer, pool_, backend_, nullptr,
                                     static_cast<LinkOwner&>(*this), Link::Use::probe);
    }
    if (link_) advance();
    wake_by(std::min(link_ ? core::kNever : next_, now() + kQuickInterval));
  }

  void advance() {
    if (link_->state() == Link::State::open && hello_.attempts == 0) {
      auto fresh = epp::read_greeting(link_->take_greeting());
      if (!fresh) return fail("its greeting is not well-formed, or offers no object");
      if (fresh != greeting) {
        if (fresh->policy.empty()) {
          log::warning(
              "pool {}, backend {}: its greeting has no valid data collection policy (dcp), so ours cannot state it",
              pool_.pool().name(), backend_.shared->name);
        }
        greeting = std::move(fresh);
        prober_.set_menus();
      }
      hello_.message.frame = prober_.pools_.hello();
      link_->send(hello_);
    }
    wake_by(link_->tend());
    // Some registries refuse a hello before login; an answer is enough.
    if (hello_.outcome == Outcome::replied) return succeed();
    if (link_->state() == Link::State::closed) fail(std::string(link_->close_cause()));
  }

  void succeed() {
    Backend& backend = *backend_.shared;
    const config::Health& settings = pool_.settings().health;
    failures_ = 0;
    // With nothing else to send commands to, there is no point in caution.
    const bool rises =
        ++successes_ >= settings.rise || backend.health == Health::unknown || !pool_.pool().has_backend_up();
    if (backend.health != Health::up && rises) {
      if (backend.health == Health::down) backend.recovered_at = now();
      backend.faults = 0;
      backend.health = Health::up;
      believed_up_ = true;
      log::info("pool {}, backend {}: up", pool_.pool().name(), backend.name);
    }
    end(backend.health == Health::up ? settings.interval : std::min(settings.interval, kQuickInterval));
  }

  void fail(const std::string& cause) {
    Backend& backend = *backend_.shared;
    const config::Health& settings = pool_.settings().health;
    successes_ = 0;
    const bool falls = ++failures_ >= settings.fall || backend.health != Health::up;
    if (falls && (backend.health.exchange(Health::down) != Health::down || cause != last_cause_)) {
      log::warning("pool {}, backend {}: down: {}", pool_.pool().name(), backend.name, cause);
    }
    if (falls) believed_up_ = false;
    last_cause_ = cause;
    const std::size_t doublings = failures_ > settings.fall ? std::min(failures_ - settings.fall, kMaxDoublings) : 0;
    end(std::min(settings.interval, kQuickInterval * (1 << doublings)));
  }

  // A backend that passes probes but fails commands stays out longer each time.
  void note_ejection() {
    believed_up_ = false;
    successes_ = 0;
    link_.reset();
    if (now() > backend_.shared->recovered_at.load() + kStableAfter) ejections_ = 0;
    next_ = now() + scheduler().jittered(std::min(pool_.settings().health.interval, 2 * kQuickInterval) *
                                         (1 << std::min(ejections_++, kMaxDoublings)));
  }

  void end(core::Duration pause) {
    link_.reset();
    next_ = now() + scheduler().jittered(pause);
    if (!std::exchange(tried, true)) prober_.wake();
  }

  Prober& prober_;
  WorkerPool& pool_;
  WorkerBackend& backend_;
  Request hello_;
  std::unique_ptr<Link> link_;
  core::Time next_;
  bool believed_up_ = false;
  std::size_t successes_ = 0;
  std::size_t failures_ = 0;
  std::size_t ejections_ = 0;
  std::string last_cause_;
};

Prober::Prober(PoolManager& pools, Greeter& greeter)
    : Task(pools.scheduler), pools_(pools), greeter_(greeter), first_greeting_by_(now() + kWaitForAllGreetings) {}

Prober::~Prober() = default;

void Prober::update() {
  auto before = std::exchange(probes_, {});
  for (const auto& pool : pools_.topology().pools()) {
    WorkerPool& local = pools_.pool(pool->id());
    for (WorkerBackend* backend : local.backends()) {
      auto& probe = probes_[backend->shared.get()] = std::move(before[backend->shared.get()]);
      if (!probe) probe = std::make_unique<Probe>(*this, local, *backend);
    }
  }
  set_menus();
}

void Prober::set_menus() {
  for (const auto& pool : pools_.topology().pools()) {
    std::optional<epp::Menu> common;
    for (const auto& backend : pool->backends) {
      const auto& greeting = probes_.at(backend.get())->greeting;
      if (greeting && !common) common = greeting->menu;
      if (greeting) common->keep_common(greeting->menu);
    }
    if (!common) continue;
    common->remove_uris(pools_.topology().greeting().hide);
    pool->state->set_menu(std::move(*common));
  }
  wake();
}

void Prober::run() {
  // The first clients should not log in with half of the URIs.
  if (now() < first_greeting_by_ && greeter_.version() == 0 &&
      !std::ranges::all_of(probes_, [](const auto& probe) { return probe.second->tried; })) {
    return wake_by(first_greeting_by_);
  }
  epp::Greeting ours{pools_.topology().greeting().server_id, {}, {}};
  for (const auto& pool : pools_.topology().pools()) {
    const auto menu = pool->state->menu();
    if (!menu || pool->primary != pool.get()) continue;
    ours.menu.add(*menu);
    for (const auto& backend : pool->backends) {
      const auto& theirs = probes_.at(backend.get())->greeting;
      if (theirs && ours.server.empty()) ours.server = theirs->server;
      if (!theirs || theirs->policy.empty()) continue;
      if (ours.policy.empty()) ours.policy = theirs->policy;
      if (ours.policy != theirs->policy) {
        log::warning("pool {}, backend {}: its data collection policy (dcp) is not the one that our greeting states",
                     pool->name(), backend->name);
      }
    }
  }
  if (!ours.menu.objects.empty()) {
    greeter_.publish(std::make_shared<const epp::GreetingTemplate>(ours, pools_.topology().envelope()));
  } else if (!ours.menu.languages.empty()) {
    log::error("there is no object to offer: each is hidden, or missing from some backend's greeting");
  }
}

}  // namespace eppgate::upstream
