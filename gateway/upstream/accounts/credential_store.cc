#include "gateway/upstream/accounts/credential_store.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kFirstSuspension = 5min;
constexpr core::Duration kLongestSuspension = 24h;

}  // namespace

CredentialStore::Credentials CredentialStore::Passwords::find(std::string_view password) const {
  Credentials found;
  for (const Credentials& entry : entries) {
    if (entry->password_.equals(password)) found = entry;
  }
  return found;
}

CredentialStore::Change::Change(CredentialStore& credentials, std::vector<PoolId> pools, std::string id,
                                std::string_view new_password)
    : store_(credentials), pools_(std::move(pools)), id_(std::move(id)), new_password_(new_password) {
  const std::scoped_lock lock(store_.mutex_);
  for (const PoolId pool : pools_) ++store_.accounts_[{pool, id_}].changing;
}

CredentialStore::Change::~Change() {
  const std::scoped_lock lock(store_.mutex_);
  for (const PoolId pool : pools_) {
    Passwords& account = store_.accounts_[{pool, id_}];
    --account.changing;
    account.waiting.wake_all();
    if (refused_) continue;
    account.last_change = ++store_.changes_;
    store_.changed_accounts_.emplace(pool, id_);
    Credentials next = account.find(new_password_.view());
    if (!next) next = account.entries.emplace_back(std::make_shared<Entry>(pool, id_, new_password_.view()));
    std::erase_if(account.entries, [&](const Credentials& entry) {
      entry->superseded_ = entry != next;
      if (entry->superseded_) entry->successor_ = next;
      entry->suspended_until_ = {};
      return entry->superseded_;
    });
  }
}

core::Duration CredentialStore::suspension_after(core::Duration last) {
  return std::clamp(2 * last, kFirstSuspension, kLongestSuspension);
}

CredentialStore::Credentials CredentialStore::latest_of(Credentials credentials) const {
  const std::scoped_lock lock(mutex_);
  while (credentials->successor_) credentials = credentials->successor_;
  return credentials;
}

CredentialStore::Credentials CredentialStore::hold(PoolId pool, const std::string& id, std::string_view password) {
  const std::scoped_lock lock(mutex_);
  Passwords& account = accounts_[{pool, id}];
  if (Credentials known = account.find(password)) return known;
  return account.entries.emplace_back(std::make_shared<Entry>(pool, id, password));
}

CredentialStore::Credentials CredentialStore::held(PoolId pool, const std::string& id,
                                                   std::string_view password) const {
  const auto account = accounts_.find({pool, id});
  return account == accounts_.end() ? nullptr : account->second.find(password);
}

CredentialStore::Credentials CredentialStore::recently_accepted(PoolId pool, const std::string& id,
                                                                std::string_view password, core::Time since) {
  const std::scoped_lock lock(mutex_);
  const Credentials entry = held(pool, id, password);
  return entry && entry->accepted_at_ > since && accounts_.at({pool, id}).changing == 0 ? entry : nullptr;
}

CredentialStore::Evidence CredentialStore::evidence_for(PoolId pool, const std::string& id,
                                                        std::string_view password) const {
  const std::scoped_lock lock(mutex_);
  const auto account = accounts_.find({pool, id});
  if (account == accounts_.end()) return Evidence::none;
  for (const Credentials& entry : account->second.entries) {
    if (entry->accepted_at_)
      return entry->password_.equals(password) ? Evidence::same_password : Evidence::other_password;
  }
  return Evidence::none;
}

void CredentialStore::accepted(const Credentials& credentials, std::uint64_t changes_before, core::Time now) {
  const std::scoped_lock lock(mutex_);
  Passwords& account = accounts_[{credentials->pool_, credentials->id_}];
  Entry& entry = *credentials;
  if (account.last_change > changes_before) {
    // Only the new password's entry survives a change, so an entry made since may hold the old one.
    if (entry.acceptances_ == 0) {
      entry.superseded_ = true;
      std::erase(account.entries, credentials);
    }
    return;
  }
  // Another password that works means that this account's was changed behind our back.
  for (const Credentials& other : account.entries) other->accepted_at_.reset();
  entry.accepted_at_ = now;
  ++entry.acceptances_;
  entry.suspended_until_ = {};
  entry.suspension_ = {};
}

void CredentialStore::refused(PoolId pool, const std::string& id, std::string_view password, epp::Code code,
                              core::Time now) {
  const std::scoped_lock lock(mutex_);
  const Credentials entry = held(pool, id, password);
  if (!entry) return;
  if (entry->suspended_until_ <= now) entry->suspension_ = suspension_after(entry->suspension_);
  entry->suspended_until_ = now + entry->suspension_;
  entry->refusal_ = code;
  entry->accepted_at_.reset();
}

CredentialStore::Validity CredentialStore::validity(const Entry& entry, core::Time now) const {
  const std::scoped_lock lock(mutex_);
  if (entry.superseded_) return Validity::superseded;
  if (entry.suspended_until_ <= now) return Validity::good;
  return entry.acceptances_ == 0 && entry.refusal_ != epp::Code::authentication_closing ? Validity::no_account
                                                                                        : Validity::refused;
}

std::uint64_t CredentialStore::acceptances(const Entry& entry) const {
  const std::scoped_lock lock(mutex_);
  return entry.acceptances_;
}

bool CredentialStore::await_change(const Entry& entry, core::Waker waker) {
  const std::scoped_lock lock(mutex_);
  const auto account = accounts_.find({entry.pool_, entry.id_});
  if (account == accounts_.end() || account->second.changing == 0) return false;
  account->second.waiting.add(std::move(waker));
  return true;
}

void CredentialStore::set_security_events(Entry& entry, std::string markup) {
  const std::scoped_lock lock(mutex_);
  entry.security_events_ = std::move(markup);
}

std::string CredentialStore::security_events(const Entry& entry) const {
  const std::scoped_lock lock(mutex_);
  return entry.security_events_;
}

std::set<std::pair<PoolId, std::string>> CredentialStore::take_changed_accounts() {
  const std::scoped_lock lock(mutex_);
  return std::exchange(changed_accounts_, {});
}

void CredentialStore::supersede(PoolId pool, const std::string& id) {
  const std::scoped_lock lock(mutex_);
  Passwords& account = accounts_[{pool, id}];
  account.last_change = ++changes_;
  for (const Credentials& entry : std::exchange(account.entries, {})) entry->superseded_ = true;
}

void CredentialStore::sweep(core::Time now) {
  const std::scoped_lock lock(mutex_);
  for (auto each = accounts_.begin(); each != accounts_.end();) {
    Passwords& account = each->second;
    std::erase_if(account.entries, [now](const Credentials& entry) {
      return entry.use_count() == 1 && entry->suspended_until_ + entry->suspension_ <= now;
    });
    // An account whose password was changed stays, without it, for the logins that the change overtook.
    each = account.entries.empty() && account.changing == 0 && account.last_change == 0 ? accounts_.erase(each)
                                                                                        : std::next(each);
  }
}

void CredentialStore::lift_suspensions(const std::string& id) {
  const std::scoped_lock lock(mutex_);
  for (auto& [key, account] : accounts_) {
    if (key.second != id) continue;
    for (const Credentials& entry : account.entries) entry->suspended_until_ = {};
  }
}

std::size_t CredentialStore::size() const {
  const std::scoped_lock lock(mutex_);
  std::size_t entries = 0;
  for (const auto& [key, account] : accounts_) entries += account.entries.size();
  return entries;
}

}  // namespace eppgate::upstream
