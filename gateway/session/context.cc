#include "gateway/session/context.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/families.h"

namespace eppgate::session {
namespace {

constexpr std::size_t kRegistrarsBetweenSweeps = 1024;

}  // namespace

Context::Context(core::Scheduler& turns, upstream::Dialer& dialer, SharedState& state, telemetry::Shard& series,
                 const std::shared_ptr<const CompiledConfig>& first)
    : scheduler(turns),
      shared(state),
      pools(turns, dialer, state.accounts, series),
      tap(state.copies, series),
      metrics(series),
      buffers{series.value(telemetry::kBufferedBytes)},
      shard_(series) {
  update(first);
}

void Context::update(const std::shared_ptr<const CompiledConfig>& next) {
  // A count of its own, so that workers do not fight over one cache line with every command.
  config_ =
      std::shared_ptr<const CompiledConfig>(std::make_shared<std::shared_ptr<const CompiledConfig>>(next), next.get());
  pools.update(next->topology);
  const config::Sessions& limits = next->settings.sessions;
  buffers.limit = std::max(limits.buffer_budget / next->settings.workers, limits.max_frame);
  for (const auto& [registrar, held] : frame_templates_) {
    if (const auto frame_templates = held.lock()) frame_templates->clear();
  }
}

std::shared_ptr<epp::FrameTemplateCache> Context::frame_templates_of(const std::string& registrar) {
  if (auto frame_templates = frame_templates_[registrar].lock()) return frame_templates;
  if (frame_templates_.size() % kRegistrarsBetweenSweeps == 0)
    std::erase_if(frame_templates_, [](const auto& each) { return each.second.expired(); });
  auto frame_templates = std::make_shared<epp::FrameTemplateCache>();
  frame_templates_[registrar] = frame_templates;
  return frame_templates;
}

const epp::GreetingTemplate* Context::greeting() {
  const std::uint64_t version = shared.greeter.version();
  if (std::exchange(greeting_version_, version) != version) greeting_ = shared.greeter.greeting();
  return greeting_.get();
}

void Context::on_step(const chain::Step& step, std::string_view action) {
  if (action != "pass") count(telemetry::kFilterHits, {step.name, std::string(action), step.shadow ? "true" : "false"});
}

}  // namespace eppgate::session
