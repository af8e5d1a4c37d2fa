#include "gateway/server/lifecycle/drain.h"

#include <algorithm>
#include <utility>

namespace eppgate::server {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kLongestDrainStep = 200ms;  // a few sessions need not take the whole drain time
constexpr core::Duration kDrainAllowance = 15s;      // for flushing and logging out

// The longest that a command can be with the pools, unless a queue that moves keeps it waiting.
core::Duration longest_command(const config::Settings& settings) {
  core::Duration longest{};
  for (const config::Pool& pool : settings.pools) {
    if (pool.mirror_of.empty())
      longest = std::max(longest, (pool.queue_timeout + pool.timeout) * static_cast<int>(pool.retries + 1));
  }
  return longest;
}

core::Duration longest_timeout(const config::Settings& settings) {
  core::Duration longest{};
  for (const config::Pool& pool : settings.pools) {
    if (pool.mirror_of.empty()) longest = std::max(longest, pool.timeout);
  }
  return longest;
}

}  // namespace

Drain::Drain(const config::Settings& settings, std::size_t connections, core::Time now)
    : spread_(std::min(settings.sessions.drain_time, kLongestDrainStep * static_cast<std::int64_t>(connections))),
      deadline_(now + spread_ + longest_command(settings) + kDrainAllowance),
      last_call_(longest_timeout(settings) + kDrainAllowance) {}

bool Drain::take_last_call(core::Time now) {
  return now >= deadline_ - last_call_ && !std::exchange(has_called_, true);
}

void Drain::allow_for_pauses(const session::CompiledConfig& config, core::Time now) {
  for (const auto& pool : config.topology->pools()) {
    if (pool->paused(now) && !pool->is_mirror())
      deadline_ =
          std::max(deadline_, pool->state->paused_until.load() + longest_command(config.settings) + kDrainAllowance);
  }
}

}  // namespace eppgate::server
