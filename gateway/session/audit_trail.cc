#include "gateway/session/audit_trail.h"

#include "gateway/epp/mask.h"
#include "gateway/session/audit_record.h"

namespace eppgate::session {
namespace {

constexpr core::Duration kAuditPatience = std::chrono::seconds(5);

}  // namespace

bool AuditTrail::covers(const Slot& slot) const {
  return slot.verb != epp::Verb::hello &&
         (slot.config->settings.audit.path.given() || context_.shared.audit.has_followers());
}

void AuditTrail::note_command(Slot& slot, const epp::Command& command) const {
  if (!covers(slot)) return;
  write_audited_names(slot.audited_names, command, slot.config->settings.audit.personal_data);
  const bool has_masked_name = slot.audited_names.find(epp::kMask) != std::string::npos;
  if (has_masked_name && epp::has_dns_names(command.object)) write_audited_tlds(slot.audited_tlds, command);
  slot.restore = restore_of(command);
  slot.operation_name = command.operation.substr(0, 16);
}

void AuditTrail::write_intent_of(Slot& slot) const {
  const config::Audit& settings = slot.config->settings.audit;
  if (!settings.strict || slot.kind != epp::Class::transform || slot.intent) return;
  write_intent(context_.scratch, {context_.shared.instance, client_, slot, settings.frames, settings.personal_data});
  slot.intent = context_.shared.audit.append_durably(context_.scratch, client_.task.waker());
  slot.intent_deadline = client_.task.now() + kAuditPatience;
}

AuditTrail::Fate AuditTrail::fate_of_intent(const Slot& slot) const {
  if (!slot.intent) return Fate::stored;
  const Fate fate = *slot.intent;
  return fate == Fate::pending && client_.task.now() >= slot.intent_deadline ? Fate::lost : fate;
}

void AuditTrail::write_result_of(const Slot& slot, bool delivered) const {
  if (!covers(slot)) return;
  const config::Audit& settings = slot.config->settings.audit;
  telemetry::AuditLog& audit = context_.shared.audit;
  if (settings.path.given()) {
    write_result(context_.scratch, {context_.shared.instance, client_, slot, settings.frames, settings.personal_data},
                 delivered);
    audit.append(context_.scratch);
  }
  if (audit.has_followers() && client_.registrar && audit.is_followed(client_.registrar->id)) {
    write_result(context_.scratch, {context_.shared.instance, client_, slot, true, settings.personal_data}, delivered);
    audit.show(client_.registrar->id, context_.scratch);
  }
}

}  // namespace eppgate::session
