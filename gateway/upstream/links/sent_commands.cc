#include "gateway/upstream/links/sent_commands.h"

#include <algorithm>

namespace eppgate::upstream {

void SentCommands::push(const SentCommand& command) {
  constexpr std::size_t kMostWithoutCounts = 32;
  if (!counts_ && size() >= kMostWithoutCounts) {
    counts_ = std::make_unique<std::array<std::uint16_t, kBuckets>>();
    for (const SentCommand& each : all()) ++(*counts_)[bucket_of(each.likeness)];
  }
  if (counts_) ++(*counts_)[bucket_of(command.likeness)];
  expected_work_ += command.expected_work;
  commands_.push_back(command);
}

void SentCommands::erase(const SentCommand& command) {
  if (counts_) --(*counts_)[bucket_of(command.likeness)];
  expected_work_ -= command.expected_work;
  if (&command == &front()) {
    ++first_;
  } else {
    commands_.erase(commands_.begin() + (&command - commands_.data()));
  }
  if (first_ < size()) return;
  commands_.erase(commands_.begin(), commands_.begin() + static_cast<std::ptrdiff_t>(first_));
  first_ = 0;
}

const SentCommand* SentCommands::find(std::size_t transaction) const {
  if (transaction == 0 || empty()) return nullptr;
  if (front().transaction == transaction) return &front();
  const std::span<const SentCommand> commands = all();
  const auto found = std::ranges::find(commands, transaction, &SentCommand::transaction);
  return found == commands.end() ? nullptr : &*found;
}

bool SentCommands::has_like(std::size_t likeness) const {
  if (counts_ && (*counts_)[bucket_of(likeness)] == 0) return false;
  return std::ranges::any_of(all(), [likeness](const SentCommand& each) { return each.likeness == likeness; });
}

}  // namespace eppgate::upstream
