#include "gateway/upstream/pools/backend_health.h"

#include <algorithm>

#include "gateway/telemetry/log.h"

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kRecently = 1min;
constexpr core::Duration kServedAtPrecision = 100ms;  // so that workers seldom write to one cache line
constexpr core::Duration kRecordLifetime = 10min;

std::string describe(const BackendHealth::Failure& failure, std::size_t count) {
  static constexpr auto kOne = std::to_array<std::string_view>({"login", "query", "transform"});
  static constexpr auto kSeveral = std::to_array<std::string_view>({"logins", "queries", "transforms"});
  const std::string_view noun = (count > 1 ? kSeveral : kOne)[static_cast<std::size_t>(failure.work.kind)];
  return count == 0 ? fmt::format("a {} failed its trial: {}", noun, failure.cause)
                    : fmt::format("{} {} failed: {}", count, noun, failure.cause);
}

}  // namespace

bool BackendHealth::note_probe_passed(const config::Health& settings, bool is_needed, core::Time now) {
  const std::scoped_lock lock(mutex_);
  probes_failed_ = 0;
  ++probes_passed_;
  if (reachability_ == State::up) return false;
  if (reachability_ == State::down) {
    if (probes_passed_ < settings.rise && !is_needed) return false;
    recovered_at_ = now;
    // What failed as it went down is explained, and over.
    ejection_ = {};
    kept_.reset();
    windows_.clear();
    for (const auto& [registrar, record] : records_) {
      record->ejection_ = {};
      record->windows_.clear();
    }
  }
  reachability_ = State::up;
  update_spotless();
  log::info(fields_, "{}: up", name_);
  return true;
}

bool BackendHealth::note_probe_failed(const config::Health& settings, const std::string& cause, core::Time now) {
  const std::scoped_lock lock(mutex_);
  probes_passed_ = 0;
  ++probes_failed_;
  return (probes_failed_ >= settings.fall || reachability_ != State::up) && mark_down(cause, now);
}

bool BackendHealth::note_probe_overdue(const std::string& cause, core::Time now) {
  const std::scoped_lock lock(mutex_);
  probes_passed_ = 0;
  return reachability_ != State::down && mark_down(cause, now);
}

bool BackendHealth::mark_down(const std::string& cause, core::Time now) {
  const bool is_news = reachability_ != State::down;
  if (is_news) down_since_ = now;
  if (is_news || cause != down_cause_) log::warning(fields_, "{}: down: {}", name_, cause);
  down_cause_ = cause;
  reachability_ = State::down;
  update_spotless();
  return is_news;
}

void BackendHealth::sweep(core::Time now) {
  const std::scoped_lock lock(mutex_);
  std::erase_if(records_, [now](const auto& entry) {
    const Record& record = *entry.second;
    const bool is_remembered = !record.windows_.empty() || record.ejection_.trial_at() != core::Time();
    const core::Time last_news = std::max(record.served_at_.load(), record.failed_at_);
    return entry.second.use_count() == 1 && now > last_news + (is_remembered ? kRecordLifetime : kRecently);
  });
  update_spotless();
}

log::Fields BackendHealth::fields_for(const Record* record) const {
  return {.registrar = record != nullptr ? record->registrar_ : "", .pool = fields_.pool, .backend = fields_.backend};
}

void BackendHealth::update_spotless() {
  const auto is_out = [](const auto& entry) { return entry.second->ejection_.is_active(); };
  is_spotless_ = reachability_ == State::up && !ejection_.is_active() && std::ranges::none_of(records_, is_out);
}

std::shared_ptr<BackendHealth::Record> BackendHealth::record_of(const std::string& registrar) {
  const std::scoped_lock lock(mutex_);
  std::shared_ptr<Record>& record = records_[registrar];
  if (!record) {
    record = std::make_shared<Record>();
    record->registrar_ = registrar;
    record->number_ = ++records_so_far_;
  }
  return record;
}

void BackendHealth::note_sent(Record& record, epp::Class kind, const config::Pool& settings, core::Time now) {
  if (is_spotless_.load(std::memory_order_relaxed)) return;
  const std::scoped_lock lock(mutex_);
  for (Ejection* ejection : {&ejection_, &record.ejection_}) {
    if (ejection->standing(kind, now) == Standing::trial)
      ejection->note_trial(kind, now + std::min(2 * settings.timeout, kRecently));
  }
}

void BackendHealth::note_unsent_login(Record& record, core::Time now) {
  const std::scoped_lock lock(mutex_);
  for (Ejection* ejection : {&ejection_, &record.ejection_}) ejection->note_trial(epp::Class::session, now + 1s);
}

void BackendHealth::note_success(Record& record, Work work, const config::Pool& settings, core::Time now) {
  constexpr auto kRelaxed = std::memory_order_relaxed;
  if (work.kind != epp::Class::session && now > record.served_at_.load(kRelaxed) + kServedAtPrecision)
    record.served_at_.store(now, kRelaxed);
  if (is_spotless_.load(kRelaxed) && !windows_.has_failures(work) && !record.windows_.has_failures(work)) return;

  const std::scoped_lock lock(mutex_);
  windows_.add_success(work, settings.health.fall);
  record.windows_.add_success(work, settings.health.fall);
  if (kept_ && windows_.excess(kept_work_, settings.health.fall) == 0) kept_.reset();
  if (record.ejection_.note_success(work, settings.health.rise, now)) {
    log::info(fields_for(&record), "{}: passed its trial, and serves {} again", name_, record.registrar_);
    update_spotless();
  }
  if (ejection_.note_success(work, settings.health.rise, now)) {
    log::info(fields_, "{}: up: it passed its trial", name_);
    recovered_at_ = now;
    update_spotless();
  }
}

bool BackendHealth::note_failure(Record& record, const Failure& failure, const config::Pool& settings, core::Time now) {
  const std::scoped_lock lock(mutex_);
  record.failed_at_ = now;
  for (Record* only_for : {static_cast<Record*>(nullptr), &record}) {
    const Ejection& ejection = only_for != nullptr ? only_for->ejection_ : ejection_;
    if (!ejection.covers(failure.work.kind)) continue;
    if (failure.sent_at < ejection.trial_at()) return false;  // it tells nothing new
    eject(only_for, failure, 0, settings, now);
    return true;
  }

  const std::size_t fall = settings.health.fall;
  windows_.add_failure(failure.work, record.number_, fall);
  record.windows_.add_failure(failure.work, record.number_, fall);
  if (!failure.has_alternative) {
    const std::size_t failures = windows_.excess(failure.work, fall);
    if (failures > 0 && !kept_) {
      kept_ = {State::up, "kept for lack of another: " + describe(failure, failures), now};
      kept_work_ = failure.work;
      log::warning(fields_, "{}: {}", name_, kept_->reason);
    }
    return false;
  }
  if (windows_.is_excessive_for_several_registrars(failure.work, fall)) {
    eject(nullptr, failure, windows_.excess(failure.work, fall), settings, now);
    return true;
  }
  const std::size_t own_failures = record.windows_.excess(failure.work, fall);
  if (own_failures == 0) return false;
  // One registrar can provoke failures, so it speaks for all only if nobody else is being served.
  eject(failure.others_are_served ? &record : nullptr, failure, own_failures, settings, now);
  return true;
}

bool BackendHealth::is_failing(const Record& record, Work work, const config::Health& settings) const {
  const std::scoped_lock lock(mutex_);
  return ejection_.covers(work.kind) || record.ejection_.covers(work.kind) ||
         windows_.excess(work, settings.fall) > 0 || record.windows_.excess(work, settings.fall) > 0;
}

bool BackendHealth::hasten_trial(std::string_view registrar, core::Time now) {
  const std::scoped_lock lock(mutex_);
  const auto record = records_.find(registrar);
  const bool for_registrar = record != records_.end() && record->second->ejection_.hasten(now);
  return ejection_.hasten(now) || for_registrar;
}

bool BackendHealth::serves_others(std::string_view registrar, core::Time time) const {
  const std::scoped_lock lock(mutex_);
  return std::ranges::any_of(records_, [&](const auto& entry) {
    const core::Time served_at = entry.second->served_at_;
    return entry.first != registrar && served_at != core::Time() && time < served_at + kRecently;
  });
}

void BackendHealth::eject(Record* only_for, const Failure& failure, std::size_t failures, const config::Pool& settings,
                          core::Time now) {
  Ejection& ejection = only_for != nullptr ? only_for->ejection_ : ejection_;
  ejection.begin(failure.work, describe(failure, failures), settings.health, now);
  if (only_for == nullptr) {
    windows_.clear();
    kept_.reset();
  }
  for (const auto& [registrar, record] : records_) {
    if (only_for == nullptr || only_for == record.get()) record->windows_.clear();
  }
  is_spotless_ = false;
  log::warning(fields_for(only_for), "{}: ejected{}, with a trial in {}: {}", name_,
               only_for != nullptr ? " for " + only_for->registrar_ + " alone" : "",
               config::text_of(ejection.trial_at() - now), ejection.cause());
}

Standing BackendHealth::standing_in_doubt(std::string_view registrar, epp::Class kind, core::Time now) const {
  const std::scoped_lock lock(mutex_);
  if (reachability_ == State::down) return Standing::down;
  Standing standing = reachability_ == State::unknown ? Standing::unprobed : Standing::healthy;
  standing = std::max(standing, ejection_.standing(kind, now));
  if (const auto record = records_.find(registrar); record != records_.end())
    standing = std::max(standing, record->second->ejection_.standing(kind, now));
  return standing;
}

BackendHealth::Report BackendHealth::report(core::Time now) const {
  const std::scoped_lock lock(mutex_);
  if (reachability_ == State::down) return {State::down, "probes fail: " + down_cause_, down_since_};
  if (ejection_.is_active()) {
    // Without traffic a trial never ends, and that must not keep an alert firing.
    const State state = now < ejection_.trial_at() + Ejection::kTrialWait ? State::down : reachability_.load();
    return {state, (now < ejection_.trial_at() ? "ejected: " : "on trial: ") + ejection_.cause(), ejection_.since()};
  }
  if (kept_) return *kept_;
  Report report{reachability_};
  std::size_t registrars = 0;
  for (const auto& [registrar, record] : records_) {
    if (!record->ejection_.is_active() || ++registrars > 1) continue;
    report.reason = fmt::format("ejected for {} alone: {}", registrar, record->ejection_.cause());
    report.since = record->ejection_.since();
  }
  if (registrars > 1) report.reason += fmt::format("; and for {} more", registrars - 1);
  return report;
}

}  // namespace eppgate::upstream
