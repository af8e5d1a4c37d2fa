#pragma once

#include <memory>
#include <string>

#include "gateway/core/wire.h"
#include "gateway/net/loop.h"
#include "gateway/policy/ledger.h"

namespace eppgate::server {

// Hands the limits' counts and blocks to a new process, and keeps the two in step for as long as both serve.
class LedgerLink final : public core::Task, private core::WireReader {
 public:
  enum class End : std::uint8_t { old_process, new_process };

  LedgerLink(net::Loop& loop, core::Descriptor socket, policy::Ledger& ledger, End end);
  ~LedgerLink() override;

  // In a new process: whether it has all that the old one knew, or will get no more.
  [[nodiscard]] bool has_caught_up() const { return has_caught_up_; }
  // Sends what has changed, as it does by itself every few milliseconds.
  void send_changes();

 private:
  void run() override;
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;
  void take_line(const std::string& line);
  void send(policy::Account& account, bool is_whole);
  void stop_sharing();

  policy::Ledger& ledger_;
  std::unique_ptr<core::Wire> wire_;
  std::string input_;
  bool is_sharing_ = false;
  bool has_caught_up_ = false;
};

}  // namespace eppgate::server
