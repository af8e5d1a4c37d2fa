#pragma once

#include <string>
#include <utility>
#include <vector>

#include "gateway/session/connection.h"
#include "gateway/session/context.h"

namespace eppgate::session {

// Puts one session's logins and its end in the history of connections.
class HistoryTrail {
 public:
  HistoryTrail(Context& context, const chain::Client& client) : context_(context), client_(client) {}

  // Before the login: keeps the clID that a frame claims, even if that is not well-formed.
  void note_claim(const epp::Command& command);
  // Once a login, or anything that came in its place, has its reply. Other commands are passed over.
  void write_login(const ActiveCommand& command);
  // More than the reason alone says, in case the session ends of it.
  void explain(CloseReason reason, std::string_view detail);
  // The same, of a reply that ends the session.
  void explain(CloseReason reason, const ActiveCommand& command);
  void write_end(CloseReason reason, core::Duration age) const;

 private:
  [[nodiscard]] telemetry::ConnectionEvent event_of(const char* kind) const;
  [[nodiscard]] std::string text_for(CloseReason reason) const;

  Context& context_;
  const chain::Client& client_;
  std::string claimed_id_;
  std::vector<std::pair<CloseReason, std::string>> details_;
};

}  // namespace eppgate::session
