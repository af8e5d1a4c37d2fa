#pragma once

#include <algorithm>
#include <string_view>

#include "config/settings.h"
#include "gateway/core/scheduler.h"
#include "gateway/session/connection.h"

namespace eppgate::session {

// How long a session may last: its age, its idle time, and an end that something has asked for.
class Lifetime {
 public:
  static constexpr core::Duration kRetirementGrace = std::chrono::milliseconds(500);

  struct End {
    core::Time at = core::kNever;
    CloseReason reason = CloseReason::shutdown;
    std::string_view own_text;  // static; in place of the reason's usual one

    // For the registrar.
    [[nodiscard]] std::string_view text() const { return own_text.empty() ? texts_of(reason).for_registrar : own_text; }
  };

  explicit Lifetime(core::Time now) : connected_at_(now), active_at_(now) {}

  void note_activity(core::Time now) { active_at_ = now; }
  // The earliest stays.
  void retire(const End& end) {
    if (end.at < retirement_.at) retirement_ = end;
  }

  [[nodiscard]] core::Time connected_at() const { return connected_at_; }
  [[nodiscard]] core::Time active_at() const { return active_at_; }
  // From then on the next command gets 2500.
  [[nodiscard]] const End& retirement() const { return retirement_; }

  // When a session that owes nothing closes.
  [[nodiscard]] End idle_end(const config::Sessions& limits, bool logged_in, core::Time now) const {
    const End timeout = logged_in ? End{active_at_ + limits.idle_timeout, CloseReason::idle_timeout}
                                  : End{connected_at_ + limits.login_timeout, CloseReason::login_timeout};
    if (retirement_.at == core::kNever) return timeout;
    const End retired{retirement_.at + kRetirementGrace, retirement_.reason, retirement_.own_text};
    return retired.at <= std::max(now, timeout.at) ? retired : timeout;
  }

 private:
  core::Time connected_at_;
  core::Time active_at_;
  End retirement_;
};

}  // namespace eppgate::session
