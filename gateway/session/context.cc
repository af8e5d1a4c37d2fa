#include "gateway/session/context.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/families.h"

namespace eppgate::session {
namespace {

constexpr std::size_t kMaxSpareSlots = 2048;
constexpr std::size_t kRegistrarsBetweenSweeps = 1024;
constexpr std::size_t kKeptBufferBytes = 16 * config::kKiB;

std::string code_label(const Slot& slot) {
  if (slot.conclusion.unknown) return "unknown";
  if (slot.conclusion.code == epp::Code::none) return "none";
  return epp::message_of(slot.conclusion.code).empty() ? "other" : std::to_string(epp::number_of(slot.conclusion.code));
}

}  // namespace

Context::Context(core::Scheduler& turns, upstream::Dialer& dialer, SharedState& state, telemetry::Shard& series,
                 const std::shared_ptr<const CompiledConfig>& first)
    : scheduler(turns),
      shared(state),
      pools(turns, dialer, state.accounts, series),
      tap(state.copies, series),
      shard_(series),
      own_durations_(series.histogram(telemetry::kGatewayDuration)),
      buffered_(series.value(telemetry::kBufferedBytes)) {
  update(first);
}

void Context::update(const std::shared_ptr<const CompiledConfig>& next) {
  // A count of its own, so that workers do not fight over one cache line with every command.
  config_ =
      std::shared_ptr<const CompiledConfig>(std::make_shared<std::shared_ptr<const CompiledConfig>>(next), next.get());
  pools.update(next->topology);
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

std::unique_ptr<Slot> Context::take_slot() {
  if (spare_slots_.empty()) return std::make_unique<Slot>();
  std::unique_ptr<Slot> slot = std::move(spare_slots_.back());
  spare_slots_.pop_back();
  return slot;
}

void Context::recycle(std::unique_ptr<Slot> slot) {
  if (slot->verb == epp::Verb::login || slot->verb == epp::Verb::unknown) core::wipe(slot->bytes);
  slot->operation.reset();
  slot->mirrors.rules.clear();
  slot->chain_state.release();
  slot->intent.reset();
  slot->config.reset();
  if (spare_slots_.size() < kMaxSpareSlots &&
      slot->bytes.capacity() + slot->reply.capacity() + slot->audited_names.capacity() <= kKeptBufferBytes) {
    spare_slots_.push_back(std::move(slot));
  }
}

bool Context::count_buffered(std::int64_t change) {
  buffered_.add(change);
  const config::Settings& settings = config_->settings;
  return static_cast<std::size_t>(buffered_.get()) <=
         std::max(settings.sessions.buffer_budget / settings.workers, settings.sessions.max_frame);
}

RegistrarStats& Context::stats_of(const std::string& label) {
  RegistrarStats& stats = stats_[label];
  stats.label = label;
  if (stats.sessions == nullptr && !label.empty()) stats.sessions = &shard_.value(telemetry::kSessions, {label});
  return stats;
}

void Context::count_command(RegistrarStats& stats, const Slot& slot) {
  const auto verb = static_cast<std::uint32_t>(slot.verb);
  const auto code = static_cast<std::uint32_t>(slot.conclusion.unknown ? 1 : epp::number_of(slot.conclusion.code));
  telemetry::Value*& commands = stats.commands[code << 8 | verb << 4 | static_cast<std::uint32_t>(slot.object)];
  if (commands == nullptr) {
    commands = &shard_.value(telemetry::kCommands, {stats.label, std::string(epp::name_of(slot.verb)),
                                                    std::string(epp::name_of(slot.object)), code_label(slot)});
  }
  commands->add();
  if (!slot.conclusion.unknown && slot.conclusion.code >= epp::Code::unknown_command) {
    telemetry::Value*& failures = failures_[{slot.conclusion.relayed, slot.conclusion.code}];
    if (failures == nullptr)
      failures = &shard_.value(telemetry::kFailedCommands,
                               {slot.conclusion.relayed ? "registry" : "gateway", code_label(slot)});
    failures->add();
  }

  telemetry::Histogram*& durations = durations_[verb][static_cast<std::size_t>(slot.kind)];
  if (durations == nullptr) {
    durations = &shard_.histogram(telemetry::kCommandDuration,
                                  {std::string(epp::name_of(slot.verb)), std::string(epp::name_of(slot.kind))});
  }
  const core::Duration took = scheduler.now() - slot.chain_state.received_at;
  durations->observe(took);
  own_durations_.observe(took - slot.backend_time);
}

void Context::count_hits(const chain::Client& client, const Slot& slot) {
  if (!client.registrar) return;
  for (const chain::FilterChainState::Hit& hit : slot.chain_state.hits) {
    shared.filter_hits.add({std::string(hit.filter), client.registrar->id, hit.is_shadow},
                           {1, scheduler.wall(), client.peer.address.address});
  }
}

void Context::on_step(const chain::Step& step, std::string_view action) {
  if (action != "pass") count(telemetry::kFilterHits, {step.name, std::string(action), step.shadow ? "true" : "false"});
}

}  // namespace eppgate::session
