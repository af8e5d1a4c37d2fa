#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>

#include "config/settings.h"
#include "gateway/core/store.h"
#include "gateway/policy/fleet/shared_counts.h"
#include "gateway/policy/quota/caps.h"
#include "gateway/policy/quota/quota_store.h"

namespace eppgate::policy {

// Shares counts, blocks and caps with other gateways. It runs on the store's thread; any thread may call it.
class Fleet final : public core::Task {
 public:
  Fleet(core::Scheduler& scheduler, core::Store& store, config::Cluster settings, QuotaStore& quota_store, Caps& caps);

  [[nodiscard]] bool ready() const { return store_.connection() != 0 && store_.connection() == joined_; }
  // Whether it has been ready, and has had the fleet's blocks.
  [[nodiscard]] bool has_loaded_blocks() const { return has_loaded_blocks_; }
  [[nodiscard]] bool refuses_when_down() const { return settings_.refuse_when_down; }
  // A command that fails, or says what is amiss, unless the store can do all that we ask of it.
  static std::vector<std::string> check_command(const config::Cluster& settings);

  SharedCounts& counts() { return counts_; }
  [[nodiscard]] const SharedCounts& counts() const { return counts_; }
  void publish_block(const Quota& quota, core::WallTime until);
  // The block and the counts of one quota.
  void forget(const std::string& limit, const std::string& key, core::WallTime now);
  // Has the other gateways forget their own counts too.
  void publish_reset(const std::string& subject, const std::string& limit, core::WallTime now);
  // On the store's thread. `done` gets the other gateways' reports, or none if the store did not answer.
  void share_turns(std::string report, std::function<void(const std::vector<std::string>&)> done);

  // On the store's thread. `batch` may be empty. `done` gets the batches of the other gateways since the last call, or
  // nothing if the store did not answer.
  void share_writes(std::string batch, core::Duration lifetime, std::function<void(core::Store::Reply)> done);
  // Both are called under the lock of Caps. `done` gets nothing if the store did not answer.
  void take_permit(const std::string& key, std::uint64_t number, std::size_t cap,
                   std::function<void(std::optional<bool>)> done);
  void release_permit(const std::string& key, std::uint64_t number);

 private:
  void run() override;
  void join(std::uint64_t connection);
  void beat();
  void apply_resets(std::span<const std::string> resets);
  void apply_blocks(std::span<const std::string> blocks);
  void send_block(const std::string& name, core::WallTime until, std::vector<std::string> counts = {});
  void evaluate(std::string_view script, std::vector<std::string> keys, std::vector<std::string> arguments,
                std::function<void(core::Store::Reply)> done);
  [[nodiscard]] std::string permit_name(std::uint64_t number) const { return name_ + '/' + std::to_string(number); }

  core::Store& store_;
  const config::Cluster settings_;
  const std::string prefix_;
  QuotaStore& quota_store_;
  Caps& caps_;
  SharedCounts counts_;
  const std::string instance_;
  std::string name_;  // new at each join, which disowns the permits of the last; guarded by the lock of Caps
  std::atomic<std::uint64_t> joined_{0};
  bool beating_ = false;
  std::atomic<bool> has_loaded_blocks_{false};
  std::set<std::string> known_resets_;
  std::string blocks_version_;
  std::string latest_writes_ = "0";
  std::map<std::string, core::WallTime> synced_blocks_;
  std::map<std::string, core::WallTime> unsent_blocks_;
};

}  // namespace eppgate::policy
