#include "gateway/upstream/accounts/password_tries.h"

#include <algorithm>

#include "gateway/upstream/accounts/credential_store.h"

namespace eppgate::upstream {

void PasswordTries::Record::clear() {
  used = 0;
  suspension = {};
  waiting.wake_all();
}

PasswordTries::Key PasswordTries::key_of(const std::string& accounts, const std::string& id,
                                         std::string_view password) const {
  std::string salted;
  salted.reserve(salt_.size() + password.size());
  const std::size_t hash = std::hash<std::string>()(salted.append(salt_).append(password));
  core::wipe(salted);
  return {accounts, id, hash};
}

PasswordTries::Tries PasswordTries::tries(const Key& key, core::Time now) const {
  const std::scoped_lock lock(mutex_);
  const auto found = records_.find(key);
  if (found == records_.end()) return {};
  const Record& record = found->second;
  if (record.used < kMostTries) return {kMostTries - record.used, record.used_at};
  return {now < record.used_at + record.suspension ? 0U : 1U, record.used_at};
}

std::unique_ptr<PasswordTries::Try> PasswordTries::begin(const Key& key, core::Task& task) {
  const std::scoped_lock lock(mutex_);
  Record& record = records_[key];
  if (record.in_flight > 0 && record.used + record.in_flight + 1 >= kMostTries) {
    record.waiting.add(task.waker());
    return nullptr;
  }
  ++record.in_flight;
  return std::make_unique<Try>(*this, key, task.scheduler());
}

void PasswordTries::end(const Key& key, bool counts, core::Time now) {
  const std::scoped_lock lock(mutex_);
  Record& record = records_.at(key);
  --record.in_flight;
  record.waiting.wake_all();
  if (!counts) return;
  record.used_at = now;
  if (++record.used >= kMostTries) record.suspension = CredentialStore::suspension_after(record.suspension);
}

void PasswordTries::note_doubt(const Key& key, core::Time now) {
  const std::scoped_lock lock(mutex_);
  Record& record = records_[key];
  if (record.used > 0) return;
  record.used = 1;
  record.used_at = now;
}

void PasswordTries::clear(const Key& key) {
  const std::scoped_lock lock(mutex_);
  if (const auto found = records_.find(key); found != records_.end()) found->second.clear();
}

void PasswordTries::clear_account(const std::string& id) {
  const std::scoped_lock lock(mutex_);
  for (auto& [key, record] : records_) {
    if (std::get<1>(key) == id) record.clear();
  }
}

void PasswordTries::sweep(core::Time now) {
  constexpr core::Duration kLeastMemory = std::chrono::hours(1);
  const std::scoped_lock lock(mutex_);
  std::erase_if(records_, [&](const auto& entry) {
    const Record& record = entry.second;
    return record.in_flight == 0 && (record.used == 0 || now >= record.used_at + kLeastMemory + 2 * record.suspension);
  });
}

std::size_t PasswordTries::size() const {
  const std::scoped_lock lock(mutex_);
  return records_.size();
}

}  // namespace eppgate::upstream
