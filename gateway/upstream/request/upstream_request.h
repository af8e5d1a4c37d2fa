#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "gateway/epp/result.h"
#include "gateway/epp/transaction.h"
#include "gateway/upstream/checks/mergeable_check.h"
#include "gateway/upstream/pools/transport.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

class LinkPool;
class CheckBatch;
class Link;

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
  behind_another,  // its link failed on an earlier command
};

inline constexpr std::string_view kNoBackend = "no registry backend is available; the command was not sent";
inline constexpr std::string_view kSessionEnded = "the session ended before the command was sent";

// One frame's trip to one pool. Its owner must cancel it before dropping it while it is pending.
struct Request {
  enum class Sender : std::uint8_t {
    waiting,
    silent,  // it has closed its side, and may have gone
    ended,   // nothing more may leave for it
  };

  // Of the merged check that answered it.
  struct TransactionIds {
    std::string client;
    std::string server;
  };

  Message message;
  std::unique_ptr<MergeableCheck> check;  // null unless it may be merged with others
  std::string bytes;                      // behind `message`, where they differ from the command's
  std::string alias;                      // the clTRID that it travels under, where a registry has seen its own
  core::Task* owner = nullptr;
  LinkPool* fallback = nullptr;  // takes it if its replica fails
  Sender sender = Sender::waiting;

  Outcome outcome = Outcome::pending;
  Loss loss = Loss::link_closed;
  epp::Code code = epp::Code::none;
  bool ends_session = false;
  std::string reply;
  std::string_view reason;                 // static text
  const WorkerBackend* backend = nullptr;  // the last one tried
  BackendList avoid;                       // it has failed there, so another should be tried first
  core::Duration backend_time{};
  std::optional<TransactionIds> merged_as;

  LinkPool* link_pool = nullptr;
  Link* link = nullptr;
  CheckBatch* batch = nullptr;
  std::uint64_t sequence = 0;
  std::size_t attempts = 0;
  std::size_t retries = 0;  // the attempts that count against the pool's limit
  core::Time queued_at;
  std::unique_ptr<InFlightPermit> turn;

  void prepare(const Message& next) {
    message = next;
    check.reset();
    merged_as.reset();
    alias.clear();
    fallback = nullptr;
    sender = Sender::waiting;
    prepare_again();
    backend = nullptr;
    avoid.clear();
    backend_time = {};
    link_pool = nullptr;
    attempts = retries = 0;
  }

  void prepare_again() {
    outcome = Outcome::pending;
    code = epp::Code::none;
    ends_session = false;
    reply.clear();
  }

  [[nodiscard]] bool has_left() const { return link != nullptr || batch != nullptr; }
  // A 2500 is no answer, since it says nothing of the command.
  [[nodiscard]] bool is_answered() const { return outcome == Outcome::replied && code != epp::Code::failed_closing; }
  [[nodiscard]] bool avoids(const WorkerBackend* candidate) const { return std::ranges::count(avoid, candidate) != 0; }

  // Some registries hang up on a clTRID that they have seen. The reply gets the client's own back.
  void take_alias() {
    if (!message.transaction.empty()) alias = epp::fresh_transaction(message.transaction);
  }

  void succeed(epp::Code success) { settle(Outcome::succeeded, success, {}); }
  void fail(epp::Code failure, std::string_view why, Outcome how = Outcome::failed) { settle(how, failure, why); }

 private:
  void settle(Outcome how, epp::Code result, std::string_view why) {
    outcome = how;
    code = result;
    reason = why;
    ends_session = epp::ends_session(result);
  }
};

}  // namespace eppgate::upstream
