#pragma once

#include "gateway/session/history_trail.h"

namespace eppgate::session {

// Puts one session's finished commands on record: in the metrics, the audit log and the history, and at the mirrors.
class CommandRecorder {
 public:
  CommandRecorder(Context& context, const chain::Client& client)
      : context_(context), client_(client), stats_(&context.metrics.stats_of("")), history_(context, client) {}
  CommandRecorder(const CommandRecorder&) = delete;
  CommandRecorder& operator=(const CommandRecorder&) = delete;
  ~CommandRecorder();

  // From now on the session and its commands count under the registrar's label.
  void on_login();
  // The pools have answered it, and their replies are still apart.
  void copy_to_mirrors(const ActiveCommand& command, upstream::LinkPoolSet& link_pools);
  // Its reply is about to leave.
  void record_verdicts(const ActiveCommand& command);
  void record_end(const ActiveCommand& command, bool is_delivered);

  HistoryTrail& history() { return history_; }

 private:
  void write_audit_record(const ActiveCommand& command, bool is_delivered);

  Context& context_;
  const chain::Client& client_;
  RegistrarStats* stats_;
  HistoryTrail history_;
};

}  // namespace eppgate::session
