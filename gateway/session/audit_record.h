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
// Their distinct top-level domains, as a whole JSON array.
void write_audited_tlds(std::string& out, const epp::Command& command);
// For a domain update, the operation of its restore (RFC 3915) or "none". Otherwise empty. It is static text.
std::string_view restore_of(const epp::Command& command);
// Both replace the contents of `out`.
void write_intent(std::string& out, const AuditView& view);
void write_result(std::string& out, const AuditView& view, bool delivered);

}  // namespace eppgate::session
