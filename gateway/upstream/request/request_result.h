#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "gateway/core/scheduler.h"
#include "gateway/epp/result.h"

namespace eppgate::upstream {

struct WorkerBackend;

// How far a request is known to have come, over all its attempts. It never goes back.
enum class Delivery : std::uint8_t {
  not_sent,
  sent,  // a registry may have it, and may act on it at any later time
  answered,
};

enum class Outcome : std::uint8_t {
  pending,
  replied,     // `reply` and `code` are the backend's
  succeeded,   // no backend had to be asked
  failed,      // it had no effect; `code` and `reason` say why
  no_account,  // likewise, since the registrar has no account in this pool
  unknown,     // it was sent, and no reply came
};

// Why an outcome is unknown.
enum class Loss : std::uint8_t {
  timed_out,
  link_closed,
  behind_another,  // its link failed on another command
};

inline constexpr std::string_view kNoBackend = "no registry backend is available; the command was not sent";
inline constexpr std::string_view kSessionEnded = "the session ended before the command was sent";

// The gateway's own reason for ending a request.
struct RequestFailure {
  epp::Code code = epp::Code::failed;
  std::string_view reason;  // static text
  Outcome outcome = Outcome::failed;
};

// What came of a request's latest attempt.
struct RequestResult {
  Outcome outcome = Outcome::pending;
  Loss loss = Loss::link_closed;
  epp::Code code = epp::Code::none;
  bool ends_session = false;
  const WorkerBackend* backend = nullptr;  // the last one tried
  core::Duration backend_time{};           // of all attempts
  std::string reply;
  std::string_view reason;  // static text

  // A 2500 is no answer, since it says nothing of the command.
  [[nodiscard]] bool is_answer() const { return outcome == Outcome::replied && code != epp::Code::failed_closing; }

  void set_own(const RequestFailure& own) {
    outcome = own.outcome;
    code = own.code;
    reason = own.reason;
    ends_session = epp::ends_session(code);
  }

  void clear_outcome() {
    outcome = Outcome::pending;
    code = epp::Code::none;
    ends_session = false;
    reply.clear();
  }
};

}  // namespace eppgate::upstream
