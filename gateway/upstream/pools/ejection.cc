#include "gateway/upstream/pools/ejection.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;
using epp::Class;

constexpr core::Duration kShortestEjection = 1s;
constexpr core::Duration kEjectionForTransforms = 10s;  // their trial can cost a registrar its session
constexpr core::Duration kShortestHastened = 3s;  // if all are sick, each change of backend costs every link a login
constexpr std::size_t kMostRepeats = 4;
constexpr core::Duration kForgivenAfter = 5min;
constexpr core::Duration kWaitForSameVerb = 1min;
constexpr core::Duration kBetweenTrialLogins = 1s;

}  // namespace

void Ejection::begin(Work failed, std::string cause, const config::Health& settings, core::Time now) {
  const bool is_repeat = is_active() || (ended_at_ != core::Time() && now < ended_at_ + kForgivenAfter);
  repeats_ = is_repeat ? std::min(repeats_ + 1, kMostRepeats) : 0;
  if (!is_active()) since_ = now;
  if (!is_active() || failed.kind >= *failed_) {
    failed_ = failed.kind;
    failed_verb_ = failed.verb;
  }
  const core::Duration first = failed_ == Class::transform
                                   ? kEjectionForTransforms
                                   : std::clamp(2 * settings.interval, kShortestEjection, kEjectionForTransforms);
  cause_ = std::move(cause);
  const core::Duration length = first * (1 << repeats_);
  trial_at_ = next_login_ = next_command_ = now + length;
  earliest_trial_at_ = now + std::max(kShortestHastened, length / 8);
  passes_ = 0;
  answered_query_ = false;
}

void Ejection::end(core::Time now) {
  if (is_active()) ended_at_ = now;
  failed_.reset();
}

bool Ejection::hasten(core::Time now) {
  if (!is_active() || now < earliest_trial_at_ || now >= trial_at_) return false;
  trial_at_ = next_login_ = next_command_ = now;
  return true;
}

bool Ejection::covers(Class kind) const { return is_active() && (failed_ != Class::session || kind == Class::session); }

Standing Ejection::standing(Class kind, core::Time now) const {
  if (!covers(kind)) return Standing::healthy;
  if (now < trial_at_) return Standing::ejected;
  if (kind == Class::session) return now < next_login_ ? Standing::recovering : Standing::trial;
  const bool tests_transforms = failed_ == Class::transform;
  if (kind == Class::query && tests_transforms && answered_query_) return Standing::healthy;
  if (now < next_command_) return Standing::recovering;
  const bool needs_transform = tests_transforms && (answered_query_ || now >= trial_at_ + kTrialWait);
  return kind == Class::query || needs_transform ? Standing::trial : Standing::recovering;
}

void Ejection::note_trial(Class kind, core::Time overdue_at) {
  (kind == Class::session ? next_login_ : next_command_) = overdue_at;
}

bool Ejection::note_success(Work work, std::size_t rise, core::Time now) {
  const Class kind = work.kind;
  if (!covers(kind) || now < trial_at_) return false;
  if (kind == Class::session) {
    next_login_ = failed_ == Class::session ? now : now + kBetweenTrialLogins;
  } else if (kind == failed_ || !answered_query_) {
    next_command_ = now;
  }
  answered_query_ = answered_query_ || kind == Class::query;
  // The verb that failed may be a rare one, and the trial must end some time.
  const bool is_telling = work.verb == failed_verb_ || now >= trial_at_ + kWaitForSameVerb;
  if (kind != failed_ || !is_telling || ++passes_ < rise) return false;
  end(now);
  return true;
}

}  // namespace eppgate::upstream
