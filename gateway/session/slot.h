#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "gateway/chain/exchange.h"
#include "gateway/mirror/tap.h"
#include "gateway/session/compiled_config.h"
#include "gateway/telemetry/audit_log.h"
#include "gateway/upstream/routing/routed_command.h"

namespace eppgate::session {

// One frame that is owed a reply. Slots are reused with their buffers, so a plain command allocates nothing.
struct Slot {
  enum class Stage : std::uint8_t {
    filtering,   // a filter made it wait
    held,        // earlier commands, or the audit log, must go first
    logging_in,  // a login on its way
    dispatched,  // with the pools
    reviewing,   // it has a reply, which filters may still see
  };

  Stage stage = Stage::filtering;
  std::shared_ptr<const CompiledConfig> config;  // those in force when it came
  epp::ReadOptions options;
  std::string bytes;
  std::size_t counted_bytes = 0;
  std::string transaction;       // the client's clTRID
  std::string sent_transaction;  // after rewriting
  epp::Verb verb = epp::Verb::unknown;
  epp::Object object = epp::Object::none;
  epp::Class kind = epp::Class::transform;
  chain::FilterChainState chain_state;
  epp::Refusal refusal;  // of an invalid command
  std::string fault;     // its reason without the faulty value, which may be a secret
  upstream::RoutedCommand operation;
  mirror::Choice mirrors;
  telemetry::AuditLog::Receipt intent;
  core::Time intent_deadline;
  std::string operation_name;
  std::uint64_t number = 0;   // within its session
  std::string audited_names;  // as JSON
  std::string audited_tlds;   // likewise
  std::string_view restore;   // static text

  std::string reply;
  upstream::Conclusion conclusion;
  std::string_view login_result;  // static text, as in the metrics
  const upstream::WorkerBackend* login_backend = nullptr;
  core::Duration backend_time{};

  void describe(const epp::Command& command) {
    verb = command.verb;
    object = command.object;
    kind = command.kind;
    sent_transaction = command.transaction;
  }

  [[nodiscard]] bool has_reached_registry() const {
    const auto was_answered = [](const auto& part) {
      return part.request.result().outcome == upstream::Outcome::replied;
    };
    return conclusion.relayed || epp::is_success(conclusion.code) ||
           std::ranges::any_of(operation.subrequests(), was_answered);
  }

  // Bytes in which no command can be found do not (RFC 5734, section 3).
  [[nodiscard]] bool keeps_session_alive() const { return !chain_state.invalid || verb != epp::Verb::unknown; }
};

}  // namespace eppgate::session
