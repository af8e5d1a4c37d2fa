#pragma once

#include "gateway/session/context.h"

namespace eppgate::session {

// Puts one session's commands in the audit log.
class AuditTrail {
 public:
  using Fate = telemetry::AuditLog::Fate;

  AuditTrail(Context& context, const chain::Client& client) : context_(context), client_(client) {}

  // Keeps what the records will need of the command.
  void note_command(Slot& slot, const epp::Command& command) const;
  // In strict mode a transform leaves only once its intent is stored. This writes it, the first time.
  void write_intent_of(Slot& slot) const;
  [[nodiscard]] Fate fate_of_intent(const Slot& slot) const;
  void write_result_of(const Slot& slot, bool delivered) const;

 private:
  [[nodiscard]] bool covers(const Slot& slot) const;

  Context& context_;
  const chain::Client& client_;
};

}  // namespace eppgate::session
