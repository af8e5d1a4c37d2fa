#include "gateway/policy/quota/window.h"

#include <algorithm>
#include <cmath>
#include <ctime>
#include <tuple>

#include <fmt/core.h>

namespace eppgate::policy {
namespace {

using Clock = std::chrono::system_clock;

std::tm parts_of(core::WallTime now, bool local_time) {
  const std::time_t seconds = Clock::to_time_t(now);
  std::tm parts{};
  (local_time ? localtime_r : gmtime_r)(&seconds, &parts);
  return parts;
}

core::WallTime midnight_of(std::tm parts, bool local_time) {
  parts.tm_hour = parts.tm_min = parts.tm_sec = 0;
  parts.tm_isdst = -1;
  return Clock::from_time_t(local_time ? std::mktime(&parts) : timegm(&parts));
}

}  // namespace

Window Window::bucket(const config::Rate& rate) {
  return {Kind::bucket, static_cast<std::int64_t>(std::ceil(rate.count)),
          std::chrono::duration_cast<core::Duration>(rate.period / rate.count)};
}

std::string Window::text() const {
  if (kind == Kind::rolling) return fmt::format("{} in {}", limit, config::text_of(period));
  if (kind != Kind::bucket) return fmt::format("{} a {}", limit, kind == Kind::day ? "day" : "month");
  const double per_second = 1 / std::chrono::duration<double>(period).count();
  if (per_second >= 1) return fmt::format("{:.6g}/s", per_second);
  return per_second * 60 >= 1 ? fmt::format("{:.4g}/m", per_second * 60) : fmt::format("{:.4g}/h", per_second * 3600);
}

core::WallTime Window::start(core::WallTime now) const {
  std::tm parts = parts_of(now, local_time);
  if (kind == Kind::month) parts.tm_mday = 1;
  return midnight_of(parts, local_time);
}

core::WallTime Window::end(core::WallTime now) const {
  if (kind != Kind::month) return next_midnight(now, local_time);
  std::tm parts = parts_of(now, local_time);
  ++parts.tm_mon;
  parts.tm_mday = 1;
  return midnight_of(parts, local_time);
}

std::optional<core::WallTime> Allowance::block_end(core::WallTime now) const {
  if (blocks_until_midnight) return next_midnight(now, window.local_time);
  return block_time ? std::optional(now + *block_time) : std::nullopt;
}

std::vector<Window> by_memory(std::vector<Window> windows) {
  std::ranges::sort(windows, std::greater(),
                    [](const Window& each) { return std::tuple(each.kind, each.period, each.limit); });
  windows.erase(std::unique(windows.begin(), windows.end()), windows.end());
  return windows;
}

core::WallTime next_midnight(core::WallTime now, bool local_time) {
  std::tm parts = parts_of(now, local_time);
  ++parts.tm_mday;
  return midnight_of(parts, local_time);
}

int minute_of_day(core::WallTime now, bool local_time) {
  const std::tm parts = parts_of(now, local_time);
  return parts.tm_hour * 60 + parts.tm_min;
}

}  // namespace eppgate::policy
