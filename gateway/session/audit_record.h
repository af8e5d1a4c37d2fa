#pragma once

// The lines of the audit log, in format version 1. docs/audit.md describes the fields; they may only gain more.

#include <string>

#include "gateway/session/active_command.h"

namespace eppgate::session {

struct AuditView {
  std::string_view instance;
  const chain::Client& client;
  const ActiveCommand& command;
  bool frames = false;
  bool personal_data = false;
};

// Both replace the contents of `out`.
void write_intent(std::string& out, const AuditView& view);
void write_result(std::string& out, const AuditView& view, bool delivered);

}  // namespace eppgate::session
