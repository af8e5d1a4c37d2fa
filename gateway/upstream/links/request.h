#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "gateway/epp/result.h"
#include "gateway/upstream/links/transport.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

class Channel;
class Link;

enum class Outcome : std::uint8_t {
  pending,
  replied,     // `reply` and `code` are the backend's
  failed,      // it had no effect; `code` and `reason` say why
  no_account,  // likewise, since the registrar has no account in this pool
  unknown,     // it was sent, and no reply came
};

// One frame's trip to one pool. Its owner must cancel it before dropping it while it is pending.
struct Request {
  Message message;
  std::string bytes;  // behind `message`, where they differ from the command's
  core::Task* owner = nullptr;

  Outcome outcome = Outcome::pending;
  epp::Code code = epp::Code::none;
  bool ends_session = false;
  std::string reply;
  std::string_view reason;                 // static text
  const WorkerBackend* backend = nullptr;  // the last one tried
  core::Duration backend_time{};

  Channel* channel = nullptr;
  Link* link = nullptr;
  std::uint64_t sequence = 0;
  std::size_t attempts = 0;
  core::Time deadline;
  std::unique_ptr<FairQueue::Turn> turn;

  void prepare(const Message& next) {
    message = next;
    prepare_again();
    backend = nullptr;
    backend_time = {};
    channel = nullptr;
    attempts = 0;
  }

  void prepare_again() {
    outcome = Outcome::pending;
    code = epp::Code::none;
    ends_session = false;
    reply.clear();
  }

  void fail(epp::Code failure, std::string_view why, Outcome how = Outcome::failed) {
    outcome = how;
    code = failure;
    reason = why;
    ends_session = epp::ends_session(failure);
  }
};

}  // namespace eppgate::upstream
