#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "config/settings.h"
#include "gateway/core/scheduler.h"
#include "gateway/upstream/pools/failure_window.h"

namespace eppgate::upstream {

// Whether a backend may have a command of some class, from best to worst. Logins are the class `session`.
enum class Standing : std::uint8_t {
  healthy,
  trial,  // it is on trial, and this command may be the next test
  unprobed,
  recovering,  // it is on trial, but not for this command, or not now
  ejected,
  down,
};

// One spell out of service, and the trial that ends it. A trial takes one command at a time, and a transform only if
// transforms were what failed. Failed logins keep out only new logins, since the links that exist still work.
class Ejection {
 public:
  // How long a trial waits for a query. Then the backend is called up again, though its trial goes on.
  static constexpr core::Duration kTrialWait = std::chrono::seconds(10);

  // Each repeat lasts twice as long as the last.
  void begin(Work failed, std::string cause, const config::Health& settings, core::Time now);
  void end(core::Time now);
  // The backend that took over is failing too, so the trial comes as soon as is decent. True if that is now.
  bool hasten(core::Time now);
  // A command that had the standing `trial` is leaving.
  void note_trial(epp::Class kind, core::Time overdue_at);
  // True if that passed the trial.
  bool note_success(Work work, std::size_t rise, core::Time now);

  [[nodiscard]] bool is_active() const { return failed_.has_value(); }
  [[nodiscard]] bool covers(epp::Class kind) const;
  [[nodiscard]] Standing standing(epp::Class kind, core::Time now) const;
  [[nodiscard]] const std::string& cause() const { return cause_; }
  [[nodiscard]] core::Time since() const { return since_; }
  [[nodiscard]] core::Time trial_at() const { return trial_at_; }

 private:
  std::optional<epp::Class> failed_;
  epp::Verb failed_verb_ = epp::Verb::login;
  std::string cause_;
  core::Time since_;
  core::Time trial_at_;
  core::Time earliest_trial_at_;
  core::Time ended_at_;
  core::Time next_login_;
  core::Time next_command_;
  std::size_t repeats_ = 0;
  std::size_t passes_ = 0;
  bool answered_query_ = false;
};

}  // namespace eppgate::upstream
