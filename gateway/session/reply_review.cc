#include "gateway/session/reply_review.h"

#include <algorithm>

#include "gateway/epp/reply_reader.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

log::Fields fields_of(const chain::Client& client, const Slot& slot) {
  log::Fields fields = client.log_fields();
  for (const upstream::Subrequest& part : slot.operation.subrequests()) {
    if (part.request.result().backend == nullptr) continue;
    fields.pool = part.request.result().backend->shared->pool_name;
    fields.backend = part.request.result().backend->shared->name;
  }
  return fields;
}

void validate_reply(Context& context, const chain::Client& client, const Slot& slot) {
  const epp::Problem* problem =
      context.reader.read(slot.reply, {slot.options.grammar, epp::Validation::known, slot.options.envelope, true});
  if (problem == nullptr) return;
  context.count(telemetry::kInvalidFrames, {"reply", "shadow"});
  log::info(fields_of(client, slot), "the reply to a {} of {} is not valid: {}", epp::name_of(slot.verb),
            client.registrar->id, problem->reason_without_value());
}

// What a registry has done is reported whatever a filter thinks, if only by its code and trID.
void replace_reply(Context& context, Slot& slot, const chain::Verdict& verdict) {
  const upstream::Conclusion before = slot.conclusion;
  const bool stands =
      slot.kind != epp::Class::query &&
      (slot.login_backend != nullptr || !slot.operation.subrequests().empty() || epp::is_success(before.code));
  const std::string server_transaction = epp::find_text(slot.reply, "svTRID");
  // For a code of the registry's own.
  const epp::Code nearest = epp::is_success(before.code) ? epp::Code::ok : epp::Code::failed;
  const epp::Reply bare{.code = epp::message_of(before.code).empty() ? nearest : before.code,
                        .server_transaction = server_transaction};
  const epp::Reply refusal{.code = verdict.refusal.code, .reason = verdict.refusal.reason};
  slot.conclusion = context.writer_for(slot).say(slot.reply, stands ? bare : refusal);
  slot.conclusion.ends_session = before.ends_session || verdict.kind == chain::Verdict::Kind::close;
  slot.conclusion.reason = verdict.refusal.reason;
}

}  // namespace

void conclude_operation(Context& context, const chain::Client& client, Slot& slot) {
  for (const upstream::Subrequest& part : slot.operation.subrequests())
    slot.backend_time = std::max(slot.backend_time, part.request.result().backend_time);
  slot.conclusion = slot.operation.conclude(slot.reply, context.writer_for(slot));
  slot.stage = Slot::Stage::reviewing;
  if (slot.verb == epp::Verb::logout) slot.conclusion.ends_session = true;
  if (slot.conclusion.relayed && slot.config->settings.validation.replies) validate_reply(context, client, slot);
  if (slot.conclusion.unknown) {
    log::warning(fields_of(client, slot), "the outcome of a {} of {} is unknown (clTRID {}); closing its session",
                 epp::name_of(slot.verb), client.registrar->id, slot.sent_transaction);
  }
}

bool review_reply(Context& context, chain::Client& client, Slot& slot) {
  chain::FilterChainState& chain_state = slot.chain_state;
  const core::Time now = client.task.now();
  chain_state.conclude(slot.conclusion.code, slot.conclusion.relayed, slot.conclusion.unknown, context.scheduler);
  while (!slot.conclusion.unknown && (!chain_state.reviewers.empty() || now < chain_state.waits_until)) {
    if (!chain::Chain::is_due(chain_state, now)) {
      client.task.wake_by(chain_state.waits_until);
      return false;
    }
    context.reader.read(slot.bytes, slot.options);
    chain::Exchange exchange(client, chain_state, slot.bytes, context.reader, slot.options);
    exchange.code = slot.conclusion.code;
    exchange.relayed = slot.conclusion.relayed;
    const chain::Verdict verdict = slot.config->chain.filter_reply(exchange, slot.reply, context);
    if (verdict.kind == chain::Verdict::Kind::pass) break;
    if (verdict.kind != chain::Verdict::Kind::wait) {
      replace_reply(context, slot, verdict);
      continue;
    }
    client.task.wake_by(verdict.until);
    if (verdict.again) return false;
  }
  return true;
}

}  // namespace eppgate::session
