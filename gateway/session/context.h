#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>

#include "gateway/downstream/input_budget.h"
#include "gateway/session/command_metrics.h"
#include "gateway/session/shared_state.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::session {

// What one worker's sessions share.
class Context final : public chain::Observer {
 public:
  Context(core::Scheduler& turns, upstream::Dialer& dialer, SharedState& state, telemetry::Shard& series,
          const std::shared_ptr<const CompiledConfig>& first);

  // Each session must then be told, with Session::on_reload.
  void update(const std::shared_ptr<const CompiledConfig>& next);
  [[nodiscard]] const std::shared_ptr<const CompiledConfig>& config() const { return config_; }
  // Null until a backend has greeted.
  const epp::GreetingTemplate* greeting();

  // One registrar's sessions share them, since they come from one program.
  std::shared_ptr<epp::FrameTemplateCache> frame_templates_of(const std::string& registrar);
  // Whether the audit log, or someone who follows it, wants the command.
  [[nodiscard]] bool audits(const ActiveCommand& command) const {
    return command.verb() != epp::Verb::hello &&
           (command.config().settings.audit.path.given() || shared.audit.has_followers());
  }

  telemetry::Value& series(const telemetry::Family& family, telemetry::Labels labels) {
    return shard_.value(family, std::move(labels));
  }
  void count(const telemetry::Family& family, telemetry::Labels labels) { series(family, std::move(labels)).add(); }
  void on_step(const chain::Step& step, std::string_view action) override;

  core::Scheduler& scheduler;
  SharedState& shared;
  upstream::PoolManager pools;
  mirror::Tap tap;
  epp::CommandReader reader;
  epp::Responder responder;
  CommandMetrics metrics;
  downstream::WorkerBuffers buffers;
  std::list<ActiveCommand> spare_commands;
  std::string scratch;

 private:
  telemetry::Shard& shard_;
  std::shared_ptr<const CompiledConfig> config_;
  std::shared_ptr<const epp::GreetingTemplate> greeting_;
  std::uint64_t greeting_version_ = 0;
  std::map<std::string, std::weak_ptr<epp::FrameTemplateCache>> frame_templates_;
};

}  // namespace eppgate::session
