#pragma once

#include <algorithm>
#include <string_view>

#include "config/settings.h"
#include "gateway/core/scheduler.h"

namespace eppgate::session {

// How long a session may last: its age, its idle time, and an end that something has asked for.
class Lifetime {
 public:
  static constexpr core::Duration kRetirementGrace = std::chrono::milliseconds(500);

  // The texts are static.
  struct End {
    core::Time at = core::kNever;
    std::string_view cause;   // for metrics
    std::string_view reason;  // for the registrar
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
    constexpr std::string_view kReason = "the session timed out inside a frame; is its length right?";
    const End timeout = logged_in ? End{active_at_ + limits.idle_timeout, "idle_timeout", kReason}
                                  : End{connected_at_ + limits.login_timeout, "login_timeout", kReason};
    if (retirement_.at == core::kNever) return timeout;
    const End retired{retirement_.at + kRetirementGrace, retirement_.cause, retirement_.reason};
    return retired.at <= std::max(now, timeout.at) ? retired : timeout;
  }

 private:
  core::Time connected_at_;
  core::Time active_at_;
  End retirement_;
};

}  // namespace eppgate::session
