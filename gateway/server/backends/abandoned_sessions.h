#pragma once

#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "gateway/server/backends/http_flavour.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

// An HTTP session lives in a cookie, so it outlasts a link that fails, and the registry goes on counting it. These are
// the ones that still need a logout. Any thread may use it.
class AbandonedSessions {
 public:
  struct Entry {
    std::string pool;
    std::string backend;  // the title of the one that it was logged in to
    HttpSession session;
    core::Time abandoned_at;
    bool may_still_log_in = false;  // its login was given up on, and may succeed after a logout has found no session
    log::Fields log_fields;
    std::uint64_t id = 0;
    std::size_t attempts = 0;
    core::Time due_at;
    bool is_unknown_elsewhere = false;  // so the backends do not share their sessions

    [[nodiscard]] bool may_go_to(const std::string& title) const { return title == backend || !is_unknown_elsewhere; }
  };

  void add(Entry entry);
  // For a login that replaces one of the account's sessions. No other login gets the same one.
  std::optional<Entry> claim(const std::string& pool, const std::string& login_id, const std::string& backend,
                             core::Time now);
  // Those that are due another try, which then has `timeout` to end.
  std::vector<Entry> take_due(core::Time now, core::Duration timeout, std::size_t most);
  // `code` is none if the logout has had no answer.
  void note_logout(std::uint64_t id, const std::string& backend, epp::Code code, core::Time now);
  // Whether each has had a try.
  [[nodiscard]] bool is_settled() const;
  [[nodiscard]] bool empty() const;

 private:
  struct Record {
    Entry entry;
    core::Time claimed_until;
  };

  mutable std::mutex mutex_;
  std::list<Record> records_;
  std::uint64_t last_id_ = 0;
};

}  // namespace eppgate::server
