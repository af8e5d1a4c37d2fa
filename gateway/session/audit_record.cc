#include "gateway/session/audit_record.h"

#include <algorithm>
#include <concepts>

#include <fmt/core.h>

#include "gateway/epp/mask.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/time.h"
#include "gateway/telemetry/json.h"
#include "gateway/upstream/pools/worker_backend.h"

namespace eppgate::session {
namespace {

void add(std::string& out, std::string_view key, std::string_view value) {
  if (value.empty()) return;
  out.append(",\"").append(key).append("\":");
  telemetry::append_json_string(out, value);
}

// Not fmt::format_to, for which clang cannot link to Debian's libfmt.
template <std::integral Number>
void add(std::string& out, std::string_view key, Number value) {
  out.append(",\"").append(key).append("\":").append(std::to_string(value));
}

void add_microseconds(std::string& out, std::string_view key, core::Duration time) {
  add(out, key, time.count() / 1000);
}

void write_head(std::string& out, const AuditView& view, std::string_view type) {
  const ActiveCommand& command = view.command;
  const chain::Client& client = view.client;
  out = R"({"v":1)";
  add(out, "type", type);
  add(out, "time", epp::format_time(client.task.scheduler().wall()));
  add(out, "id", fmt::format("{}-{}-{}", view.instance, client.id, command.number()));
  add(out, "session", client.id);
  if (client.registrar) add(out, "registrar", client.registrar->id);
  add(out, "listener", client.listener);
  add(out, "address", client.peer.address.address.text());
  add(out, "certificate", config::text_of(client.peer.certificate.fingerprint));
  add(out, "command", epp::name_of(command.verb()));
  if (command.object() != epp::Object::none) add(out, "object", epp::name_of(command.object()));
  add(out, "operation", command.audit_notes().operation);
  add(out, "class", epp::name_of(command.kind()));
  out.append(",\"names\":[").append(command.audit_notes().names).append("]");
  if (!command.audit_notes().tlds.empty()) out.append(",\"tlds\":").append(command.audit_notes().tlds);
  add(out, "restore", command.audit_notes().restore);
  add(out, "cltrid", command.transaction());
  if (command.sent_transaction() != command.transaction()) add(out, "sent_cltrid", command.sent_transaction());
  if (!view.frames) return;
  const epp::Masking usual = view.personal_data ? epp::Masking::secrets : epp::Masking::personal_data;
  // Nobody knows what stands where in an invalid frame, and the clID of a stranger may be a misplaced password.
  const bool doubtful = command.chain_state().invalid || command.chain_state().tolerated || !client.registrar;
  add(out, "command_frame",
      epp::masked(command.bytes(), doubtful ? epp::Masking::everything : usual, command.config().shown_in_audit));
}

void add_backends(std::string& out, const ActiveCommand& command) {
  out += ",\"backends\":[";
  const auto add_one = [&](const upstream::WorkerBackend* backend) {
    if (backend == nullptr) return;
    if (!out.ends_with('[')) out += ',';
    telemetry::append_json_string(out, backend->label);
  };
  add_one(command.login_backend());
  for (const upstream::Subrequest& subrequest : command.routed().subrequests())
    add_one(subrequest.request.result().backend);
  out += ']';
}

void add_shadow_filters(std::string& out, const chain::FilterChainState& chain_state) {
  if (std::ranges::none_of(chain_state.hits, &chain::FilterChainState::Hit::is_shadow)) return;
  out += ",\"shadow_filters\":[";
  for (const chain::FilterChainState::Hit& hit : chain_state.hits) {
    if (!hit.is_shadow) continue;
    if (!out.ends_with('[')) out += ',';
    telemetry::append_json_string(out, hit.filter);
  }
  out += ']';
}

std::string_view outcome_of(const ActiveCommand& command) {
  if (command.conclusion().unknown) return "unknown";
  return command.conclusion().code == epp::Code::none || epp::is_success(command.conclusion().code) ? "success"
                                                                                                    : "failure";
}

}  // namespace

void write_intent(std::string& out, const AuditView& view) {
  write_head(out, view, "intent");
  out += "}\n";
}

void write_result(std::string& out, const AuditView& view, bool delivered) {
  const ActiveCommand& command = view.command;
  write_head(out, view, "result");
  add(out, "outcome", outcome_of(command));
  if (command.conclusion().code != epp::Code::none) {
    add(out, "code", epp::number_of(command.conclusion().code));
    add(out, "svtrid", epp::find_server_transaction(command.reply()));
  }
  out += delivered ? ",\"delivered\":true" : ",\"delivered\":false";
  add_backends(out, command);
  for (const upstream::Subrequest& subrequest : command.routed().subrequests()) {
    if (!subrequest.request.merged_as()) continue;
    add(out, "merged_cltrid", subrequest.request.merged_as()->client);
    add(out, "merged_svtrid", subrequest.request.merged_as()->server);
  }
  add(out, "filter", command.chain_state().decided_by);
  add(out, "reason", command.conclusion().reason);
  add_shadow_filters(out, command.chain_state());
  add_microseconds(out, "duration_us", view.client.task.now() - command.chain_state().received_at);
  add_microseconds(out, "backend_duration_us", command.backend_time());
  if (view.frames && !command.conclusion().unknown) {
    // The reason in a refusal of ours may quote the client, but that is an extValue, and so masked.
    add(out, "reply_frame",
        epp::masked(command.reply(), view.personal_data ? epp::Masking::secrets : epp::Masking::personal_data,
                    command.config().shown_in_audit));
  }
  out += "}\n";
}

}  // namespace eppgate::session
