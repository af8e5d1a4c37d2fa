#pragma once

#include <string>
#include <utility>
#include <vector>

#include "gateway/session/context.h"

namespace eppgate::session {

// Puts one session's logins and its end in the history of connections.
class HistoryTrail {
 public:
  HistoryTrail(Context& context, const chain::Client& client) : context_(context), client_(client) {}

  // Before the login: keeps the clID that a frame claims, even if that is not well-formed.
  void note_claim(const epp::Command& command);
  // Once a login, or anything that came in its place, has its reply. Other commands are passed over.
  void write_login(const Slot& slot);
  // More than the cause alone says, in case the session ends of it. The cause is static text.
  void explain(std::string_view cause, std::string_view detail);
  // The same, of a reply that ends the session.
  void explain(std::string_view cause, const Slot& slot);
  void write_end(std::string_view cause, core::Duration age) const;

 private:
  [[nodiscard]] telemetry::ConnectionEvent event_of(const char* kind) const;
  [[nodiscard]] std::string reason_for(std::string_view cause) const;

  Context& context_;
  const chain::Client& client_;
  std::string claimed_id_;
  std::vector<std::pair<std::string_view, std::string>> details_;  // by cause
};

}  // namespace eppgate::session
