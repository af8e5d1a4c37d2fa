#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <random>
#include <string>
#include <tuple>

#include "gateway/core/scheduler.h"

namespace eppgate::upstream {

// Counts the gateway's own logins that a registry turned down for their password, by a hang-up or by an unclear 2501.
// Each may have been a wrong password, and a few of those lock an account. Any thread may use it.
class PasswordTries {
 public:
  static constexpr std::size_t kMostTries = 3;

  // The pool whose accounts these are, the clID, and a salted hash of the password.
  using Key = std::tuple<std::string, std::string, std::size_t>;

  struct Tries {
    std::size_t left = kMostTries;
    core::Time last_used_at;
  };

  // A login in flight. Unless it is told otherwise, it counts as turned down.
  class Try {
   public:
    Try(PasswordTries& tries, Key key, const core::Scheduler& clock)
        : tries_(tries), key_(std::move(key)), clock_(clock) {}
    Try(const Try&) = delete;
    Try& operator=(const Try&) = delete;
    ~Try() { tries_.end(key_, counts_, clock_.now()); }

    void dismiss() { counts_ = false; }

   private:
    PasswordTries& tries_;
    const Key key_;
    const core::Scheduler& clock_;
    bool counts_ = true;
  };

  [[nodiscard]] Key key_of(const std::string& accounts, const std::string& id, std::string_view password) const;
  // None is left for a while after the last has been used, and then one.
  [[nodiscard]] Tries tries(const Key& key, core::Time now) const;
  // Null if those in flight could make this the last, which goes alone. `task` is then woken when one of them ends.
  std::unique_ptr<Try> begin(const Key& key, core::Task& task);
  // For a login that was not counted because the password had just been accepted. Those that follow it are.
  void note_doubt(const Key& key, core::Time now);
  // A registry has accepted the password.
  void clear(const Key& key);
  void clear_account(const std::string& id);
  void sweep(core::Time now);
  [[nodiscard]] std::size_t size() const;

 private:
  struct Record {
    std::size_t used = 0;
    std::size_t in_flight = 0;
    core::Time used_at;
    core::Duration suspension{};  // from then
    core::WaitList waiting;

    void clear();
  };

  void end(const Key& key, bool counts, core::Time now);

  const std::string salt_ = std::to_string(std::random_device()());
  mutable std::mutex mutex_;
  std::map<Key, Record> records_;
};

}  // namespace eppgate::upstream
