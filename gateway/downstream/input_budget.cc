#include "gateway/downstream/input_budget.h"

#include <algorithm>
#include <utility>

namespace eppgate::downstream {
namespace {

constexpr std::size_t kReadAheadBytes = 32 * config::kKiB;

}  // namespace

bool InputBudget::update(const Usage& usage, core::Time now) {
  const std::size_t holding = usage.unread + usage.queued;
  const std::size_t before = std::exchange(counted_, holding);
  buffers_.held.add(static_cast<std::int64_t>(holding) - static_cast<std::int64_t>(before));
  const bool is_spent = static_cast<std::size_t>(buffers_.held.get()) > buffers_.limit;
  if (is_spent && holding > before && usage.has_room && usage.unread > kBytesOutsideBudget) return false;

  wants_input_ = usage.has_room || usage.unread < kReadAheadBytes;
  frame_began_at_ = usage.has_room && usage.is_inside_frame ? std::min(frame_began_at_, now) : core::kNever;
  return true;
}

}  // namespace eppgate::downstream
