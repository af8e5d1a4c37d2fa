#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "gateway/chain/exchange.h"

namespace eppgate::chain {

struct Verdict {
  enum class Kind : std::uint8_t { pass, reply, wait, close };

  static Verdict pass() { return {}; }
  // The gateway answers in the registry's place. For a transform that was sent, its result is delivered instead.
  static Verdict reply(epp::Code code, std::string reason) {
    return {epp::ends_session(code) ? Kind::close : Kind::reply, {code, std::move(reason)}};
  }
  static Verdict close(std::string reason) { return reply(epp::Code::failed_closing, std::move(reason)); }
  // The same, for a cause that limits treat otherwise.
  static Verdict reply(epp::Code code, std::string reason, Cause cause) {
    Verdict verdict = reply(code, std::move(reason));
    verdict.cause = cause;
    return verdict;
  }
  // Passes at that time.
  static Verdict wait_until(core::Time time) { return {Kind::wait, {}, time}; }
  // The filter is asked again at that time, or whenever the session is woken before.
  static Verdict ask_again(core::Time time, bool is_hit) { return {Kind::wait, {}, time, true, is_hit}; }

  Kind kind = Kind::pass;
  epp::Refusal refusal;
  core::Time until;
  bool again = false;
  bool hit = true;  // it is counted, and shadow mode overrules it
  Cause cause = Cause::command;
};

enum class Recheck : std::uint8_t {
  never,
  if_missed,  // only if the command did not match before
  always,
};

// All workers share one filter, so it keeps its state in the exchange, the client or the ledger.
class Filter {
 public:
  Filter() = default;
  Filter(const Filter&) = delete;
  Filter& operator=(const Filter&) = delete;
  virtual ~Filter() = default;

  // Anything but a pass closes the connection before the greeting.
  [[nodiscard]] virtual Verdict on_connect(const Client& /*client*/) const { return {}; }
  // Never called for hello or logout.
  virtual Verdict on_command(Exchange& /*exchange*/) const { return {}; }
  // Called, last filter first, if on_command asked for the reply.
  virtual Verdict on_reply(Exchange& /*exchange*/) const { return {}; }
  // On the new filter, for each session that is logged in.
  virtual void on_reload(Client& /*client*/) const {}
  virtual void on_close(const Client& /*client*/) const {}

  // Whether it also wants commands that validation refuses, as limits do.
  [[nodiscard]] virtual bool sees_invalid_commands() const { return false; }
  // Whether on_command is called again after a later filter has rewritten the command. It must then make no edits.
  [[nodiscard]] virtual Recheck recheck() const { return Recheck::never; }
  // An extension that it provides by itself, for the greeting.
  [[nodiscard]] virtual std::string_view own_extension() const { return {}; }
};

}  // namespace eppgate::chain
