#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "gateway/core/scheduler.h"
#include "gateway/core/secret.h"
#include "gateway/epp/result.h"
#include "gateway/upstream/pools/topology.h"

namespace eppgate::upstream {

// What all workers know of the passwords that sessions hold: whether a registry took one just now, and
// whether sending it again is safe.
class CredentialStore {
 public:
  // One password for one account at one pool.
  class Entry {
   public:
    Entry(PoolId pool, std::string id, std::string_view password)
        : pool_(pool), id_(std::move(id)), password_(password) {}

    [[nodiscard]] const std::string& id() const { return id_; }
    [[nodiscard]] std::string_view password() const { return password_.view(); }

   private:
    friend class CredentialStore;

    const PoolId pool_;
    const std::string id_;
    const core::Secret password_;
    std::optional<core::Time> accepted_at_;
    std::uint64_t acceptances_ = 0;
    bool superseded_ = false;
    epp::Code refusal_ = epp::Code::none;
    core::Duration suspension_{};
    core::Time suspended_until_;
    std::string security_events_;
    std::shared_ptr<Entry> successor_;  // what superseded it
  };
  using Credentials = std::shared_ptr<Entry>;

  enum class Validity : std::uint8_t {
    good,
    superseded,  // the password was changed
    refused,     // the pool refused it lately
    no_account,  // likewise, and has never accepted it
  };

  // What a pool's latest accepted login says of a password.
  enum class Evidence : std::uint8_t { none, same_password, other_password };

  // Keeps the login cache and relogins off while a password change is on its way. Unless told that the
  // registry refused it, it takes the old passwords to be dead.
  class Change {
   public:
    Change(CredentialStore& credentials, std::vector<PoolId> pools, std::string id, std::string_view new_password);
    Change(const Change&) = delete;
    Change& operator=(const Change&) = delete;
    ~Change();

    void refused() { refused_ = true; }

   private:
    CredentialStore& store_;
    std::vector<PoolId> pools_;
    std::string id_;
    core::Secret new_password_;
    bool refused_ = false;
  };

  // How long a refused password is not sent, given how long it was not sent the last time.
  static core::Duration suspension_after(core::Duration last);

  // Read before a login leaves, so that accepted() can tell if a password change overtook it.
  [[nodiscard]] std::uint64_t changes() const { return changes_; }
  Credentials hold(PoolId pool, const std::string& id, std::string_view password);
  // What changes of password through this process have put in their place, or else they themselves.
  [[nodiscard]] Credentials latest_of(Credentials credentials) const;
  // Null unless the pool accepted these very credentials after `since`.
  Credentials recently_accepted(PoolId pool, const std::string& id, std::string_view password, core::Time since);
  [[nodiscard]] Evidence evidence_for(PoolId pool, const std::string& id, std::string_view password) const;
  void accepted(const Credentials& credentials, std::uint64_t changes_before, core::Time now);
  // Suspends relogins of these credentials, if anyone holds them.
  void refused(PoolId pool, const std::string& id, std::string_view password, epp::Code code, core::Time now);

  [[nodiscard]] Validity validity(const Entry& entry, core::Time now) const;
  [[nodiscard]] std::uint64_t acceptances(const Entry& entry) const;
  // Whether a password change is on its way. If so, `waker` is woken when it has ended.
  bool await_change(const Entry& entry, core::Waker waker);
  // RFC 8807's markup from the latest login that asked for it.
  void set_security_events(Entry& entry, std::string markup);
  [[nodiscard]] std::string security_events(const Entry& entry) const;

  // For the other processes after an upgrade: the accounts whose passwords have changed here since the last call.
  std::set<std::pair<PoolId, std::string>> take_changed_accounts();
  // Its password was changed through another process.
  void supersede(PoolId pool, const std::string& id);

  // Wipes passwords that nobody holds.
  void sweep(core::Time now);
  void lift_suspensions(const std::string& id);
  [[nodiscard]] std::size_t size() const;

 private:
  struct Passwords {
    std::vector<Credentials> entries;
    core::WaitList waiting;
    std::size_t changing = 0;
    std::uint64_t last_change = 0;

    [[nodiscard]] Credentials find(std::string_view password) const;
  };

  // Null if nobody holds them. The caller has the lock.
  [[nodiscard]] Credentials held(PoolId pool, const std::string& id, std::string_view password) const;

  mutable std::mutex mutex_;
  std::map<std::pair<PoolId, std::string>, Passwords> accounts_;
  std::atomic<std::uint64_t> changes_{0};
  std::set<std::pair<PoolId, std::string>> changed_accounts_;
};

}  // namespace eppgate::upstream
