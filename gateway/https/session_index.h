#pragma once

#include <atomic>
#include <mutex>
#include <unordered_map>

#include "gateway/core/scheduler.h"

namespace eppgate::https {

class CookieSession;

// How any thread reaches a session.
struct SessionAddress {
  std::shared_ptr<core::Mailbox> mailbox;  // null: there is no session
  std::weak_ptr<CookieSession> session;    // locked only on the mailbox's thread
};

// The HTTPS sessions of all workers, by the secrets that lead to them. Any thread may use it.
class SessionIndex {
 public:
  // False if the key is taken.
  bool add(const std::string& key, SessionAddress address) {
    const std::scoped_lock lock(mutex_);
    return addresses_.emplace(key, std::move(address)).second;
  }

  void remove(const std::string& key) {
    const std::scoped_lock lock(mutex_);
    addresses_.erase(key);
  }

  [[nodiscard]] SessionAddress find(const std::string& key) const {
    const std::scoped_lock lock(mutex_);
    const auto found = addresses_.find(key);
    return found != addresses_.end() ? found->second : SessionAddress{};
  }

  std::uint64_t next_connection_number() { return ++connections_; }

 private:
  mutable std::mutex mutex_;
  std::unordered_map<std::string, SessionAddress> addresses_;
  std::atomic<std::uint64_t> connections_{0};
};

}  // namespace eppgate::https
