#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace eppgate::downstream {

// Why a session ends.
enum class CloseReason : std::uint8_t {
  logout,
  client_closed,
  connection_lost,
  login_refused,
  login_timeout,
  idle_timeout,
  frame_timeout,
  bad_frame,
  over_budget,
  max_age,
  max_commands,
  filter,
  backend,
  unknown_outcome,
  access_lost,
  kicked,
  drain,
  shutdown,
};

struct CloseReasonTexts {
  std::string_view label;          // in metrics and the history, so it never changes
  std::string_view for_operator;   // in the history, where no more is known
  std::string_view for_registrar;  // with a 2500, where the gateway has one to give
};

constexpr CloseReasonTexts texts_of(CloseReason reason) {
  constexpr std::string_view kInsideFrame = "the session timed out inside a frame; is its length right?";
  constexpr auto kTexts = std::to_array<CloseReasonTexts>({
      {"logout", "the client logged out"},
      {"client_closed", "the client closed the connection"},
      {"connection_lost", "the connection broke"},
      {"login_refused", "its login was refused"},
      {"login_timeout", "no login succeeded in time", kInsideFrame},
      {"idle_timeout", "it sent no command for too long", kInsideFrame},
      {"frame_timeout", "the rest of a frame did not come"},
      {"bad_frame", "it sent bytes that are no frame"},
      {"over_budget", "its frame did not fit", "the gateway has no memory for a frame this large just now"},
      {"max_age", "it reached its greatest age", "this session has reached its greatest age; log in again"},
      {"max_commands", "it had all the commands that it may (sessions.max_commands)",
       "this session has had all its commands; log in again"},
      {"filter", "a filter refused the connection"},
      {"backend", "the registry ended the session"},
      {"unknown_outcome", "the registry never answered a transform"},
      {"access_lost", "a reload removed its listener", "this session's access has ended"},
      {"kicked", "an operator ended it with ctl kick", "an operator has ended this session"},
      {"drain", "the gateway was being stopped or upgraded", "the gateway is restarting; connect again"},
      {"shutdown", "the gateway stopped at once"},
  });
  static_assert(kTexts.size() == static_cast<std::size_t>(CloseReason::shutdown) + 1);
  return kTexts[static_cast<std::size_t>(reason)];
}

}  // namespace eppgate::downstream
