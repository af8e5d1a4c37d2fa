#include "gateway/session/command_metrics.h"

#include "gateway/telemetry/families.h"

namespace eppgate::session {
namespace {

std::string code_label(const upstream::Conclusion& conclusion) {
  if (conclusion.unknown) return "unknown";
  if (conclusion.code == epp::Code::none) return "none";
  return epp::message_of(conclusion.code).empty() ? "other" : std::to_string(epp::number_of(conclusion.code));
}

}  // namespace

CommandMetrics::CommandMetrics(telemetry::Shard& shard)
    : shard_(shard), own_durations_(shard.histogram(telemetry::kGatewayDuration)) {}

RegistrarStats& CommandMetrics::stats_of(const std::string& label) {
  RegistrarStats& stats = stats_[label];
  stats.label = label;
  if (stats.sessions == nullptr && !label.empty()) stats.sessions = &shard_.value(telemetry::kSessions, {label});
  return stats;
}

void CommandMetrics::count(RegistrarStats& stats, const ActiveCommand& command, core::Time now) {
  const upstream::Conclusion& conclusion = command.conclusion();
  const auto verb = static_cast<std::uint32_t>(command.verb());
  const auto code = static_cast<std::uint32_t>(conclusion.unknown ? 1 : epp::number_of(conclusion.code));
  telemetry::Value*& commands = stats.commands[code << 8 | verb << 4 | static_cast<std::uint32_t>(command.object())];
  if (commands == nullptr) {
    commands =
        &shard_.value(telemetry::kCommands, {stats.label, std::string(epp::name_of(command.verb())),
                                             std::string(epp::name_of(command.object())), code_label(conclusion)});
  }
  commands->add();
  if (!conclusion.unknown && conclusion.code >= epp::Code::unknown_command) {
    telemetry::Value*& failures = failures_[{conclusion.relayed, conclusion.code}];
    if (failures == nullptr) {
      failures = &shard_.value(telemetry::kFailedCommands,
                               {conclusion.relayed ? "registry" : "gateway", code_label(conclusion)});
    }
    failures->add();
  }

  telemetry::Histogram*& durations = durations_[verb][static_cast<std::size_t>(command.kind())];
  if (durations == nullptr) {
    durations = &shard_.histogram(telemetry::kCommandDuration, {std::string(epp::name_of(command.verb())),
                                                                std::string(epp::name_of(command.kind()))});
  }
  const core::Duration took = now - command.chain_state().received_at;
  durations->observe(took);
  own_durations_.observe(took - command.backend_time());
}

}  // namespace eppgate::session
