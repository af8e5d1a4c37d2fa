#pragma once

#include <atomic>
#include <optional>

#include "gateway/core/peer.h"
#include "gateway/core/secret.h"
#include "gateway/https/cookie.h"
#include "gateway/https/request_reader.h"

namespace eppgate::https {

// Who is at the other end of one connection.
struct Caller {
  core::Peer peer;
  std::string listener;
  std::uint64_t connection = 0;  // unique in the process
};

struct CallResult {
  enum class Kind : std::uint8_t {
    reply,
    no_session,  // nothing was done, so another session may take the request
    fault,
  };

  Kind kind = Kind::no_session;
  std::string reply;
  std::string cookie;  // to be set
  bool is_logged_in = false;
  bool ends_session = false;
  Fault fault;
};

// One request on its way from a connection to a session, which may be on another worker, and its answer on the way
// back. The session's thread reads the public fields, so they are set before it gets the call.
class Call {
 public:
  Call(core::Task& connection, std::shared_ptr<const Caller> who)
      : caller(std::move(who)), home_(&connection.scheduler()), connection_(&connection), waker_(connection.waker()) {}
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() {
    if (cookie.token.empty()) core::wipe(document);  // it may be a login
  }

  // On the session's thread, once. `here` is that thread's scheduler, or null if it is not the connection's.
  void finish(const core::Scheduler* here, CallResult answer) {
    answer_ = std::move(answer);
    is_answered_ = true;
    if (here != home_) return waker_.wake();
    if (connection_ != nullptr) connection_->wake();
  }

  // On the connection's thread.
  [[nodiscard]] CallResult* answer() { return is_answered_ ? &answer_ : nullptr; }
  void forget_connection() { connection_ = nullptr; }

  const std::shared_ptr<const Caller> caller;
  std::string document;
  Cookie cookie;             // without a token unless that led to the session
  std::uint64_t number = 0;  // within its connection
  std::atomic<bool> is_abandoned{false};

 private:
  const core::Scheduler* home_;
  core::Task* connection_;
  const core::Waker waker_;
  CallResult answer_;
  std::atomic<bool> is_answered_{false};
};

}  // namespace eppgate::https
