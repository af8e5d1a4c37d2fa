#pragma once

// The lines of the audit log, in format version 1. docs/audit.md describes the fields; they may only gain more.

#include <string>

#include "gateway/session/slot.h"

namespace eppgate::session {

struct AuditView {
  std::string_view instance;
  const chain::Client& client;
  const Slot& slot;
  bool frames = false;
  bool personal_data = false;
};

// The command's keys as the inside of a JSON array.
void write_audited_names(std::string& out, const epp::Command& command, bool personal_data);
// Likewise the distinct top-level domains of a command for domains, which masking may hide in its names.
void write_audited_tlds(std::string& out, const epp::Command& command);
// "request" or "report" for a restore of RFC 3915, and otherwise empty. It is static text.
std::string_view restore_of(const epp::Command& command);
// Both replace the contents of `out`.
void write_intent(std::string& out, const AuditView& view);
void write_result(std::string& out, const AuditView& view, bool delivered);

}  // namespace eppgate::session
