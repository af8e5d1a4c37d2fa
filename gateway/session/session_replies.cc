// A reply's way back: conclude, filter, write, record.

#include <algorithm>
#include <utility>

#include "gateway/epp/reply_reader.h"
#include "gateway/session/audit_record.h"
#include "gateway/session/session.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {
namespace {

using epp::Code;
using Stage = Slot::Stage;

}  // namespace

std::string_view Session::cause_of_end(const Slot& slot) const {
  if (slot.conclusion.unknown) return "unknown_outcome";
  if (slot.verb == epp::Verb::logout) return "logout";
  if (slot.verb == epp::Verb::login) return "login_refused";
  if (!slot.passage.decided_by.empty()) return "filter";
  return retire_at_ <= now() ? retire_cause_ : "backend";
}

bool Session::deliver() {
  bool delivered = false;
  for (; !slots_.empty(); delivered = true) {
    Slot& slot = *slots_.front();
    if (slot.stage == Stage::dispatched && slot.operation.done()) conclude(slot);
    if (slot.stage != Stage::reviewing || !review(slot)) break;
    const bool refused_login = slot.verb == epp::Verb::login && upstream::refuses_credentials(slot.conclusion.code);
    if (refused_login && ++failed_logins_ >= slot.rules->settings.sessions.max_failed_logins &&
        !slot.conclusion.ends_session)
      answer(slot, Code::authentication_closing);

    const bool writable = wire_ && !slot.conclusion.unknown;
    if (writable) epp::append_frame(wire_->output(), slot.reply);
    record(slot, writable);
    const std::string_view cause = slot.conclusion.ends_session ? cause_of_end(slot) : "";
    slot_bytes_ -= slot.counted_bytes;
    if (slot.keeps_session_alive()) active_at_ = now();
    context_.recycle(std::move(slots_.front()));
    slots_.erase(slots_.begin());
    if (!channels_ && slots_.empty()) registrar.reset();
    if (!cause.empty()) hang_up(cause);
  }
  return delivered;
}

void Session::conclude(Slot& slot) {
  --(slot.kind == epp::Class::query ? open_queries_ : open_transforms_);
  for (const auto& part : slot.operation.parts())
    slot.backend_time = std::max(slot.backend_time, part->request.backend_time);
  slot.conclusion = slot.operation.conclude(slot.reply, {context_.responder, slot.options.envelope, slot.transaction});
  slot.stage = Stage::reviewing;
  if (slot.verb == epp::Verb::logout) slot.conclusion.ends_session = true;
  if (slot.conclusion.relayed && slot.rules->settings.validation.replies) check_reply(slot);
  if (slot.conclusion.unknown) {
    log::warning("the outcome of a {} of {} is unknown (clTRID {}); closing its session", epp::name_of(slot.verb),
                 registrar->id, slot.sent_transaction);
  }
  // A filter may hold this reply for a while, and nothing may leave meanwhile.
  if (slot.conclusion.ends_session) {
    stop_input(cause_of_end(slot));
    recall("the session ended before the command was sent");
  }
}

void Session::check_reply(const Slot& slot) {
  const epp::Problem* problem =
      context_.reader.read(slot.reply, {slot.options.grammar, epp::Validation::known, slot.options.envelope, true});
  if (problem == nullptr) return;
  context_.count(telemetry::kInvalidFrames, {"reply", "shadow"});
  log::info("the reply to a {} of {} is not valid: line {}, column {}: {}", epp::name_of(slot.verb), registrar->id,
            problem->position.line, problem->position.column, problem->message);
}

// False while a filter makes the reply wait.
bool Session::review(Slot& slot) {
  chain::Passage& passage = slot.passage;
  while (!slot.conclusion.unknown && (!passage.reviewers.empty() || now() < passage.waits_until)) {
    if (!chain::Chain::is_due(passage, now())) {
      wake_by(passage.waits_until);
      return false;
    }
    context_.reader.read(slot.bytes, slot.options);
    chain::Exchange exchange(*this, passage, slot.bytes, context_.reader, slot.options);
    exchange.code = slot.conclusion.code;
    exchange.relayed = slot.conclusion.relayed;
    const chain::Verdict verdict = slot.rules->chain.filter_reply(exchange, slot.reply, context_);
    if (verdict.kind == chain::Verdict::Kind::pass) break;
    if (verdict.kind == chain::Verdict::Kind::wait) {
      wake_by(verdict.until);
      if (verdict.again) return false;
      continue;
    }
    // What a registry has done is reported whatever a filter thinks, if only by its code and trID.
    const bool stands =
        slot.kind != epp::Class::query &&
        (slot.login_backend != nullptr || !slot.operation.parts().empty() || epp::is_success(slot.conclusion.code));
    const upstream::Conclusion before = slot.conclusion;
    const std::string server_transaction = epp::find_text(slot.reply, "svTRID");
    const Code nearest = epp::is_success(before.code) ? Code::ok : Code::failed;  // for a code of the registry's own
    const epp::Reply bare{.code = epp::message_of(before.code).empty() ? nearest : before.code,
                          .server_transaction = server_transaction};
    slot.conclusion = upstream::ReplyWriter{context_.responder, slot.options.envelope, slot.transaction}.say(
        slot.reply, stands ? bare : epp::Reply{.code = verdict.refusal.code, .reason = verdict.refusal.reason});

    slot.conclusion.ends_session = before.ends_session || verdict.kind == chain::Verdict::Kind::close;
  }
  return true;
}

bool Session::is_audited(const Slot& slot) const {
  return slot.verb != epp::Verb::hello &&
         (slot.rules->settings.audit.path.given() || context_.shared.audit.has_followers());
}

void Session::record(const Slot& slot, bool delivered) {
  context_.count_command(*stats_, slot);
  if (!is_audited(slot)) return;
  const config::Audit& settings = slot.rules->settings.audit;
  telemetry::AuditLog& audit = context_.shared.audit;
  if (settings.path.given()) {
    write_result(context_.scratch, {context_.shared.instance, *this, slot, settings.frames, settings.personal_data},
                 delivered);
    audit.append(context_.scratch);
  }
  if (audit.has_followers() && registrar && audit.is_followed(registrar->id)) {
    write_result(context_.scratch, {context_.shared.instance, *this, slot, true, settings.personal_data}, delivered);
    audit.show(registrar->id, context_.scratch);
  }
}

}  // namespace eppgate::session
