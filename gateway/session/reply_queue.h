#pragma once

#include <memory>
#include <vector>

#include "gateway/session/audit_trail.h"

namespace eppgate::session {

// A slot for each frame that is owed a reply. Replies leave only from its head, and each is counted and audited then.
class ReplyQueue {
 public:
  ReplyQueue(Context& context, const chain::Client& client)
      : context_(context), audit_(context, client), stats_(&context.stats_of("")) {}
  ReplyQueue(const ReplyQueue&) = delete;
  ReplyQueue& operator=(const ReplyQueue&) = delete;
  ~ReplyQueue();

  // At the login: from now on the session and its commands count under this label.
  void count_under(RegistrarStats& stats);
  Slot& push(const config::Strictness& strictness);
  // Gives the newest slot its command.
  void fill(Slot& slot, const epp::Command& command);
  void pop(bool delivered);
  // Records what is left as undelivered.
  void abandon();

  [[nodiscard]] bool empty() const { return slots_.empty(); }
  [[nodiscard]] std::size_t size() const { return slots_.size(); }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }
  [[nodiscard]] Slot& front() const { return *slots_.front(); }
  [[nodiscard]] Slot& back() const { return *slots_.back(); }
  [[nodiscard]] const std::vector<std::unique_ptr<Slot>>& slots() const { return slots_; }
  [[nodiscard]] const AuditTrail& audit() const { return audit_; }

 private:
  Context& context_;
  AuditTrail audit_;
  RegistrarStats* stats_;
  std::vector<std::unique_ptr<Slot>> slots_;
  std::uint64_t frames_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace eppgate::session
