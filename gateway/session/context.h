#pragma once

#include <array>
#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "gateway/policy/quota/caps.h"
#include "gateway/session/registrar_labels.h"
#include "gateway/session/slot.h"
#include "gateway/telemetry/filter_hits.h"
#include "gateway/telemetry/history.h"
#include "gateway/upstream/links/pool_manager.h"
#include "gateway/upstream/pools/prober.h"

namespace eppgate::session {

// What all workers share, and what outlives a reload.
struct SharedState {
  policy::QuotaStore ledger;
  policy::Caps caps;
  upstream::Accounts accounts;
  upstream::Greeter greeter;
  mirror::Inbox copies;
  telemetry::AuditLog audit;
  telemetry::History history;
  telemetry::FilterHits filter_hits;
  RegistrarLabels registrars;
  telemetry::WarnedSubjects issuers_without_list;
  std::atomic<std::uint64_t> sessions_so_far{0};
  const std::string instance = epp::random_name();
};

// One worker's counters for one registrar label.
struct RegistrarStats {
  std::string label;
  telemetry::Value* sessions = nullptr;
  std::unordered_map<std::uint32_t, telemetry::Value*> commands;
};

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
  upstream::ReplyWriter writer_for(const Slot& slot) { return {responder, slot.options.envelope, slot.transaction}; }
  std::unique_ptr<Slot> take_slot();
  void recycle(std::unique_ptr<Slot> slot);

  // Bytes of commands that sessions hold. Says whether the worker is within its share of the budget.
  bool count_buffered(std::int64_t change);
  RegistrarStats& stats_of(const std::string& label);
  void count_command(RegistrarStats& stats, const Slot& slot);
  void count_hits(const chain::Client& client, const Slot& slot);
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
  std::string scratch;

 private:
  telemetry::Shard& shard_;
  std::shared_ptr<const CompiledConfig> config_;
  std::shared_ptr<const epp::GreetingTemplate> greeting_;
  std::uint64_t greeting_version_ = 0;
  std::vector<std::unique_ptr<Slot>> spare_slots_;
  std::map<std::string, RegistrarStats> stats_;
  std::map<std::string, std::weak_ptr<epp::FrameTemplateCache>> frame_templates_;
  std::array<std::array<telemetry::Histogram*, epp::kClassNames.size()>, epp::kVerbNames.size()> durations_{};
  std::map<std::pair<bool, epp::Code>, telemetry::Value*> failures_;  // by whether a registry gave the code
  telemetry::Histogram& own_durations_;
  telemetry::Value& buffered_;
};

}  // namespace eppgate::session
