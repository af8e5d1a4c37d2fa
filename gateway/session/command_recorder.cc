#include "gateway/session/command_recorder.h"

#include "gateway/session/audit_record.h"

namespace eppgate::session {

CommandRecorder::~CommandRecorder() {
  if (stats_->sessions != nullptr) stats_->sessions->add(-1);
}

void CommandRecorder::on_login() {
  const std::size_t max_labels = context_.config()->settings.admin.max_registrar_labels;
  stats_ = &context_.metrics.stats_of(
      context_.shared.registrars.enrol(client_.registrar->id, client_.peer.certificate, max_labels));
  stats_->sessions->add();
}

void CommandRecorder::copy_to_mirrors(const ActiveCommand& command, upstream::LinkPoolSet& link_pools) {
  if (!command.mirrors().rules.empty()) context_.tap.copy(command.mirrors(), command.routed(), link_pools);
}

void CommandRecorder::record_verdicts(const ActiveCommand& command) {
  if (command.verb() == epp::Verb::login || !client_.is_logged_in()) history_.write_login(command);
  if (!client_.registrar) return;
  for (const chain::FilterChainState::Hit& hit : command.chain_state().hits) {
    context_.shared.filter_hits.add({std::string(hit.filter), client_.registrar->id, hit.is_shadow},
                                    {1, context_.scheduler.wall(), client_.peer.address.address});
  }
}

void CommandRecorder::record_end(const ActiveCommand& command, bool is_delivered) {
  context_.metrics.count(*stats_, command, context_.scheduler.now());
  if (context_.audits(command)) write_audit_record(command, is_delivered);
}

void CommandRecorder::write_audit_record(const ActiveCommand& command, bool is_delivered) {
  const config::Audit& settings = command.config().settings.audit;
  telemetry::AuditLog& audit = context_.shared.audit;
  AuditView view{context_.shared.instance, client_, command, settings.frames, settings.personal_data};
  if (settings.path.given()) {
    write_result(context_.scratch, view, is_delivered);
    audit.append(context_.scratch);
  }
  if (audit.has_followers() && client_.registrar && audit.is_followed(client_.registrar->id)) {
    view.frames = true;
    write_result(context_.scratch, view, is_delivered);
    audit.show(client_.registrar->id, context_.scratch);
  }
}

}  // namespace eppgate::session
