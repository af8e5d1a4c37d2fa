#include "gateway/session/intake.h"

#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::session {

const epp::Problem* read_command(Context& context, const chain::Client& client, Slot& slot, std::string_view frame,
                                 epp::FrameTemplateCache* frame_templates) {
  const bool logged_in = client.is_logged_in();
  const epp::Problem* problem = frame_templates != nullptr ? context.reader.read(frame, slot.options, *frame_templates)
                                                           : context.reader.read(frame, slot.options);
  config::Strictness strictness =
      logged_in ? client.registrar->strictness : slot.config->settings.validation.strictness;
  if (const epp::Command& command = context.reader.command(); !logged_in && command.verb == epp::Verb::login) {
    const auto claimed = slot.config->identify(command.login.id.value, client).registrar;
    if (claimed && claimed->strictness != strictness) {
      strictness = claimed->strictness;
      slot.options = slot.config->read_options(strictness);
      problem = context.reader.read(frame, slot.options);
    }
  }
  if (problem == nullptr) return nullptr;
  slot.chain_state.tolerated = strictness.shadow && problem->from_grammar;
  context.count(telemetry::kInvalidFrames, {"command", slot.chain_state.tolerated ? "shadow" : "refused"});
  log::info(client.log_fields(), "{} from {} {} {}: {}",
            logged_in ? "a command of " + client.registrar->id : "a command", client.peer.address.text(),
            slot.chain_state.tolerated ? "would get" : "gets", epp::number_of(problem->code),
            problem->reason_without_value());
  return slot.chain_state.tolerated ? nullptr : problem;
}

policy::RegistrarAuthenticator::Identification identify_registrar(Context& context, const chain::Client& client,
                                                                  const CompiledConfig& config,
                                                                  std::string_view claimed) {
  auto verdict = config.identify(claimed, client);
  if (!verdict.issuers_without_list.empty()) context.count(telemetry::kLoginsWithoutCrl, {client.listener});
  for (const std::string& issuer : verdict.issuers_without_list) {
    if (!context.shared.issuers_without_list.add(client.listener + ' ' + issuer)) continue;
    log::warning(
        {.registrar = verdict.registrar->id, .address = client.peer.address.address.text()},
        "listener {}: tls.crl has no list from {}, so the revocation of what it issued goes unchecked, as at this "
        "login of {}; add its CRL, or set tls.require_crl",
        client.listener, issuer, verdict.registrar->id);
  }
  if (verdict.registrar) return verdict;
  // A clID that is not listed may be a password in the wrong place.
  const std::string listed(config.authenticator.lists(claimed) ? claimed : "");
  log::warning({.registrar = listed, .address = client.peer.address.address.text()},
               "login of {} from {} refused: {}; {}", listed.empty() ? "an unlisted clID" : listed,
               client.peer.address.text(), verdict.refusal, client.peer.certificate.text());
  context.count(telemetry::kLogins, {"not_bound"});
  return verdict;
}

}  // namespace eppgate::session
