#pragma once

#include <memory>
#include <optional>
#include <string>

#include "gateway/session/compiled_config.h"
#include "tests/limits/model.h"

namespace eppgate::test {

// Takes one command through the real filters, as a session does.
class FilteredCommand final : public core::Task, private chain::Client, private chain::Observer {
 public:
  FilteredCommand(core::Scheduler& scheduler, std::shared_ptr<const session::CompiledConfig> config,
                  const model::Command& command);

  // Of one that was sent. Without a code, the gateway failed it.
  void finish(std::optional<int> code);

  // In the model's words.
  [[nodiscard]] const std::string& fate() const { return fate_; }
  [[nodiscard]] bool is_done() const { return is_done_; }

 private:
  void run() override;
  [[nodiscard]] std::string_view pool_for(const epp::Command&, std::string_view) const override { return "main"; }
  void on_step(const chain::Step&, std::string_view) override {}

  const std::shared_ptr<const session::CompiledConfig> config_;
  const epp::ReadOptions options_;
  std::string bytes_;
  chain::FilterChainState chain_state_;
  std::string fate_ = model::Limits::kWaits;
  epp::Code code_ = epp::Code::none;
  bool is_relayed_ = false;
  bool is_done_ = false;
};

}  // namespace eppgate::test
