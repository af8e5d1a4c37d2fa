#pragma once

#include <string>

#include "gateway/epp/command.h"

namespace eppgate::session {

// What the audit records need of a command as it came, kept until it has its reply.
struct AuditNotes {
  std::string names;         // the inside of a JSON array
  std::string tlds;          // a whole JSON array, where a name is masked
  std::string operation;     // of a transfer or poll
  std::string_view restore;  // for a domain update, the operation of its restore (RFC 3915) or "none"; static text

  void take(const epp::Command& command, bool shows_personal_data);

  void clear() {
    names.clear();
    tlds.clear();
    operation.clear();
    restore = {};
  }
};

}  // namespace eppgate::session
