#pragma once

#include "gateway/session/compiled_config.h"

namespace eppgate::server {

// The timetable of an orderly stop.
class Drain {
 public:
  Drain(const config::Settings& settings, std::size_t connections, core::Time now);

  // The time over which sessions are closed.
  [[nodiscard]] core::Duration spread() const { return spread_; }
  // A pause holds commands for as long as the operator likes.
  void allow_for_pauses(const session::CompiledConfig& config, core::Time now);
  // True once, when commands that still wait could no longer be answered before the deadline.
  bool take_last_call(core::Time now);
  [[nodiscard]] bool is_overdue(core::Time now) const { return now >= deadline_; }

 private:
  core::Duration spread_;
  core::Time deadline_;
  core::Duration last_call_;  // before the deadline
  bool has_called_ = false;
};

}  // namespace eppgate::server
