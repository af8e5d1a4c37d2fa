#include "gateway/session/audit_record.h"

#include <algorithm>
#include <concepts>
#include <set>

#include <fmt/core.h>

#include "gateway/epp/dns_name.h"
#include "gateway/epp/mask.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/time.h"
#include "gateway/telemetry/json.h"
#include "gateway/upstream/pools/worker_backend.h"
#include "gateway/xml/characters.h"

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
  const Slot& slot = view.slot;
  const chain::Client& client = view.client;
  out = R"({"v":1)";
  add(out, "type", type);
  add(out, "time", epp::format_time(client.task.scheduler().wall()));
  add(out, "id", fmt::format("{}-{}-{}", view.instance, client.id, slot.number));
  add(out, "session", client.id);
  if (client.registrar) add(out, "registrar", client.registrar->id);
  add(out, "listener", client.listener);
  add(out, "address", client.peer.address.address.text());
  add(out, "certificate", config::text_of(client.peer.certificate.fingerprint));
  add(out, "command", epp::name_of(slot.verb));
  if (slot.object != epp::Object::none) add(out, "object", epp::name_of(slot.object));
  add(out, "operation", slot.operation_name);
  add(out, "class", epp::name_of(slot.kind));
  out.append(",\"names\":[").append(slot.audited_names).append("]");
  if (!slot.audited_tlds.empty()) out.append(",\"tlds\":").append(slot.audited_tlds);
  add(out, "restore", slot.restore);
  add(out, "cltrid", slot.transaction);
  if (slot.sent_transaction != slot.transaction) add(out, "sent_cltrid", slot.sent_transaction);
  if (!view.frames) return;
  const epp::Masking usual = view.personal_data ? epp::Masking::secrets : epp::Masking::personal_data;
  // Nobody knows what stands where in an invalid frame, and the clID of a stranger may be a misplaced password.
  const bool doubtful = slot.chain_state.invalid || slot.chain_state.tolerated || !client.registrar;
  add(out, "command_frame",
      epp::masked(slot.bytes, doubtful ? epp::Masking::everything : usual, slot.config->shown_in_audit));
}

void add_backends(std::string& out, const Slot& slot) {
  out += ",\"backends\":[";
  const auto add_one = [&](const upstream::WorkerBackend* backend) {
    if (backend == nullptr) return;
    if (!out.ends_with('[')) out += ',';
    telemetry::append_json_string(out, backend->label);
  };
  add_one(slot.login_backend);
  for (const upstream::Subrequest& part : slot.operation.subrequests()) add_one(part.request.result().backend);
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

std::string_view outcome_of(const Slot& slot) {
  if (slot.conclusion.unknown) return "unknown";
  return slot.conclusion.code == epp::Code::none || epp::is_success(slot.conclusion.code) ? "success" : "failure";
}

}  // namespace

void write_audited_names(std::string& out, const epp::Command& command, bool personal_data) {
  out.clear();
  for (const epp::Field& key : command.keys) {
    if (!out.empty()) out += ',';
    telemetry::append_json_string(out, personal_data ? key.value : epp::masked_name(key.value));
  }
}

void write_audited_tlds(std::string& out, const epp::Command& command) {
  std::set<std::string> tlds;
  for (const epp::Field& key : command.keys) {
    const std::string name = epp::canonical_name(key.value);
    const std::size_t dot = name.rfind('.');
    std::string tld = dot == std::string::npos ? "" : name.substr(dot + 1);
    // Digits would be part of a telephone number.
    if (!std::ranges::all_of(tld, xml::is_digit)) tlds.insert(std::move(tld));
  }
  out = "[";
  for (const std::string& tld : tlds) {
    if (out.size() > 1) out += ',';
    telemetry::append_json_string(out, tld);
  }
  out += ']';
}

std::string_view restore_of(const epp::Command& command) {
  constexpr std::string_view kNone = "none";
  if (command.verb != epp::Verb::update || command.object != epp::Object::domain) return {};
  if (std::ranges::count(command.extensions, epp::kGracePeriodUri, &epp::Extension::uri) == 0) return kNone;
  const xml::Node root = xml::parse_tree(command.bytes).value_or(xml::Node{});
  for (const xml::Node& extension : root["command"]["extension"].children) {
    if (extension.uri != epp::kGracePeriodUri) continue;
    const std::string operation = extension["restore"].attribute("op");
    for (const std::string_view known : {"request", "report"}) {
      if (operation == known) return known;
    }
  }
  return kNone;
}

void write_intent(std::string& out, const AuditView& view) {
  write_head(out, view, "intent");
  out += "}\n";
}

void write_result(std::string& out, const AuditView& view, bool delivered) {
  const Slot& slot = view.slot;
  write_head(out, view, "result");
  add(out, "outcome", outcome_of(slot));
  if (slot.conclusion.code != epp::Code::none) {
    add(out, "code", epp::number_of(slot.conclusion.code));
    add(out, "svtrid", epp::find_server_transaction(slot.reply));
  }
  out += delivered ? ",\"delivered\":true" : ",\"delivered\":false";
  add_backends(out, slot);
  for (const upstream::Subrequest& part : slot.operation.subrequests()) {
    if (!part.request.merged_as()) continue;
    add(out, "merged_cltrid", part.request.merged_as()->client);
    add(out, "merged_svtrid", part.request.merged_as()->server);
  }
  add(out, "filter", slot.chain_state.decided_by);
  add(out, "reason", slot.conclusion.reason);
  add_shadow_filters(out, slot.chain_state);
  add_microseconds(out, "duration_us", view.client.task.now() - slot.chain_state.received_at);
  add_microseconds(out, "backend_duration_us", slot.backend_time);
  if (view.frames && !slot.conclusion.unknown) {
    // The reason in a refusal of ours may quote the client, but that is an extValue, and so masked.
    add(out, "reply_frame",
        epp::masked(slot.reply, view.personal_data ? epp::Masking::secrets : epp::Masking::personal_data,
                    slot.config->shown_in_audit));
  }
  out += "}\n";
}

}  // namespace eppgate::session
