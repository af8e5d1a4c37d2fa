#pragma once

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "gateway/core/scheduler.h"
#include "gateway/epp/names.h"

namespace eppgate::upstream {

class UpstreamRequest;

struct SentCommand {
  UpstreamRequest* request;  // null once nobody waits for the reply
  core::Time at;
  core::Duration expected_work;
  std::size_t transaction;  // a hash of its clTRID; 0 for none
  std::size_t likeness;     // the same of clTRIDs that a registry might echo alike
  epp::Verb verb;
  epp::Class kind;
};

// The frames on one link that have no reply yet, oldest first. A link may hold a thousand, so neither taking the oldest
// nor asking for a likeness that is absent goes through them all.
class SentCommands {
 public:
  void push(const SentCommand& command);
  void erase(const SentCommand& command);
  void clear() { *this = {}; }
  // Null if none has this clTRID.
  [[nodiscard]] const SentCommand* find(std::size_t transaction) const;
  [[nodiscard]] bool has_like(std::size_t likeness) const;

  [[nodiscard]] std::span<SentCommand> all() { return std::span(commands_).subspan(first_); }
  [[nodiscard]] std::span<const SentCommand> all() const { return std::span(commands_).subspan(first_); }
  [[nodiscard]] bool empty() const { return commands_.empty(); }
  [[nodiscard]] std::size_t size() const { return commands_.size() - first_; }
  [[nodiscard]] const SentCommand& front() const { return commands_[first_]; }
  [[nodiscard]] const SentCommand& back() const { return commands_.back(); }
  [[nodiscard]] core::Duration expected_work() const { return expected_work_; }

 private:
  static constexpr std::size_t kBuckets = 8192;

  static std::size_t bucket_of(std::size_t likeness) { return likeness % kBuckets; }

  std::vector<SentCommand> commands_;
  std::size_t first_ = 0;
  core::Duration expected_work_{};
  std::unique_ptr<std::array<std::uint16_t, kBuckets>> counts_;  // by likeness; only once there have been many
};

}  // namespace eppgate::upstream
