#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "config/settings.h"
#include "gateway/core/store.h"
#include "gateway/policy/caps.h"
#include "gateway/policy/ledger.h"

namespace eppgate::policy {

// Shares counts, blocks and caps with other gateways. It runs on the store's thread; any thread may call it.
class Fleet final : public core::Task {
 public:
  Fleet(core::Scheduler& scheduler, core::Store& store, config::Cluster settings, Ledger& ledger, Caps& caps);

  [[nodiscard]] bool ready() const { return store_.connection() != 0 && store_.connection() == joined_; }
  [[nodiscard]] bool refuses_when_down() const { return settings_.refuse_when_down; }

  // Spends from tokens leased ahead of need, so that a command seldom waits for the store.
  Spending spend(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost, core::Task& task);
  // `done` learns how long the window will be full, which is zero too if the store did not answer.
  void charge(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost, core::WallTime now,
              std::function<void(core::Duration)> done);
  void publish_block(const Account& account, core::WallTime until);
  void lift_block(const Account& account);

  // Both are called under the lock of Caps. `done` gets nothing if the store did not answer.
  void take_permit(const std::string& key, std::uint64_t number, std::size_t cap,
                   std::function<void(std::optional<bool>)> done);
  void release_permit(const std::string& key, std::uint64_t number);

 private:
  void run() override;
  void join(std::uint64_t connection);
  void beat();
  void apply_blocks(const std::vector<std::string>& reply);
  void send_block(const std::string& name, core::WallTime until, std::vector<std::string> counts = {});
  void ask_for_tokens(const std::shared_ptr<Account>& account, const Window& window, std::int64_t least,
                      const core::Scheduler& clock);
  void evaluate(std::string_view script, std::vector<std::string> keys, std::vector<std::string> arguments,
                std::function<void(core::Store::Reply)> done);
  void count(const Account& account, const Window& window, core::WallTime now, std::int64_t least, std::int64_t most,
             bool force, std::function<void(core::Store::Reply)> done);
  [[nodiscard]] std::string count_key(const Account& account, const Window& window, core::WallTime now) const;
  [[nodiscard]] std::string permit_name(std::uint64_t number) const { return name_ + '/' + std::to_string(number); }

  core::Store& store_;
  const config::Cluster settings_;
  const std::string prefix_;
  Ledger& ledger_;
  Caps& caps_;
  std::string name_;  // new at each join, which disowns the permits of the last; guarded by the lock of Caps
  std::atomic<std::uint64_t> joined_{0};
  bool beating_ = false;
  std::string blocks_version_;
  std::map<std::string, core::WallTime> synced_blocks_;

  std::map<std::string, core::WallTime> unsent_blocks_;
};

}  // namespace eppgate::policy
