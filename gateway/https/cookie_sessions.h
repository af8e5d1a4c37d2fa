#pragma once

#include <list>

#include "gateway/https/cookie_session.h"

namespace eppgate::https {

// One worker's HTTPS sessions.
class CookieSessions {
 public:
  CookieSessions(session::Context& worker_context, SessionIndex& all_workers)
      : context(worker_context), index(all_workers) {}

  std::shared_ptr<CookieSession> open(const Caller& opener) {
    const auto place = sessions_.emplace(sessions_.end());
    *place = std::make_shared<CookieSession>(context, index, opener, [this, place] { sessions_.erase(place); });
    return *place;
  }

  // This process takes no more connections, so no client could come back to a session.
  void drain() {
    is_draining_ = true;
    for (const auto& each : sessions_) each->drain();
  }

  void for_each(const std::function<void(session::Session&)>& visit) const {
    for (const auto& each : sessions_) {
      if (each->session() != nullptr) visit(*each->session());
    }
  }

  [[nodiscard]] bool is_draining() const { return is_draining_; }
  [[nodiscard]] bool empty() const { return sessions_.empty(); }

  session::Context& context;
  SessionIndex& index;

 private:
  std::list<std::shared_ptr<CookieSession>> sessions_;
  bool is_draining_ = false;
};

}  // namespace eppgate::https
