#include "gateway/server/backends/abandoned_sessions.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxAbandonedSessions = 10'000;
constexpr core::Duration kAbandonedLifetime = 10min;  // registries have expired them by then
constexpr core::Duration kFirstLogoutPause = 250ms;   // in which a login may claim one
constexpr std::size_t kMaxLogoutDoublings = 5;
constexpr core::Duration kLongestLogin = 2min;
constexpr core::Duration kClaimTime = 10s;

}  // namespace

void AbandonedSessions::add(Entry entry) {
  const std::scoped_lock lock(mutex_);
  if (records_.size() == kMaxAbandonedSessions) records_.pop_front();
  entry.id = ++last_id_;
  entry.due_at = entry.abandoned_at + kFirstLogoutPause;
  records_.push_back({std::move(entry)});
}

std::optional<AbandonedSessions::Entry> AbandonedSessions::claim(const std::string& pool, const std::string& login_id,
                                                                 const std::string& backend, core::Time now) {
  const std::scoped_lock lock(mutex_);
  Record* best = nullptr;  // the least tried, lest one that cannot be logged out stand in the others' way
  for (Record& record : records_) {
    const Entry& entry = record.entry;
    if (entry.pool != pool || entry.session.login_id != login_id || now < record.claimed_until ||
        !entry.may_go_to(backend))
      continue;
    if (best == nullptr || entry.attempts < best->entry.attempts) best = &record;
  }
  if (best == nullptr) return {};
  best->entry.due_at = best->claimed_until = now + kClaimTime;
  return best->entry;
}

std::vector<AbandonedSessions::Entry> AbandonedSessions::take_due(core::Time now, core::Duration timeout,
                                                                  std::size_t most) {
  const std::scoped_lock lock(mutex_);
  while (!records_.empty() && now >= records_.front().entry.abandoned_at + kAbandonedLifetime) {
    const Entry& entry = records_.front().entry;
    log::Fields fields = entry.log_fields;
    fields.registrar = entry.session.login_id;
    log::warning(fields, "{}: a session of {} could not be logged out, and is left to expire", entry.backend,
                 entry.session.login_id);
    records_.pop_front();
  }
  std::vector<Entry> due;
  for (Record& record : records_) {
    if (now < record.entry.due_at || due.size() == most) continue;
    record.entry.due_at = now + timeout;
    due.push_back(record.entry);
  }
  return due;
}

void AbandonedSessions::note_logout(std::uint64_t id, const std::string& backend, epp::Code code, core::Time now) {
  const std::scoped_lock lock(mutex_);
  const auto record = std::ranges::find(records_, id, [](const Record& each) { return each.entry.id; });
  if (record == records_.end()) return;
  Entry& entry = record->entry;
  const bool is_too_early = entry.may_still_log_in && now < entry.abandoned_at + kLongestLogin;
  const bool is_answered =
      epp::is_success(code) || code == epp::Code::authentication_error || (code != epp::Code::none && !is_too_early);
  if (is_answered && (epp::is_success(code) || backend == entry.backend)) {
    records_.erase(record);
    return;
  }
  if (is_answered) entry.is_unknown_elsewhere = true;
  record->claimed_until = {};
  entry.due_at = now + kFirstLogoutPause * (1 << std::min(entry.attempts++, kMaxLogoutDoublings));
}

bool AbandonedSessions::empty() const {
  const std::scoped_lock lock(mutex_);
  return records_.empty();
}

bool AbandonedSessions::is_settled() const {
  const std::scoped_lock lock(mutex_);
  return std::ranges::all_of(records_, [](const Record& record) { return record.entry.attempts > 0; });
}

}  // namespace eppgate::server
