#include "gateway/server/lifecycle/quota_news.h"

#include <sstream>
#include <utility>

namespace eppgate::server {
namespace {

using policy::WindowCounter;

template <class Time>
void read_time(std::istream& in, Time& time) {
  std::int64_t nanoseconds = 0;
  in >> nanoseconds;
  time = Time(core::Duration(nanoseconds));
}

void write_counter(std::ostream& out, const WindowCounter::State& counter) {
  out << ' ' << counter.full_at.time_since_epoch().count() << ' ' << counter.spent_at.time_since_epoch().count() << ' '
      << counter.period_end.time_since_epoch().count() << ' ' << counter.slices.size();
  for (const WindowCounter::Slice& slice : counter.slices)
    out << ' ' << slice.time.time_since_epoch().count() << ' ' << slice.count;
}

WindowCounter::State read_counter(std::istream& in) {
  WindowCounter::State counter;
  read_time(in, counter.full_at);
  read_time(in, counter.spent_at);
  read_time(in, counter.period_end);
  std::size_t count = 0;
  for (in >> count; in && counter.slices.size() < count;) {
    WindowCounter::Slice& slice = counter.slices.emplace_back();
    read_time(in, slice.time);
    in >> slice.count;
  }
  return counter;
}

policy::Window read_window(std::istream& in) {
  policy::Window window;
  int kind = 0;
  std::int64_t period = 0;
  in >> kind >> window.limit >> period >> window.local_time;
  window.kind = static_cast<policy::Window::Kind>(kind);
  window.period = core::Duration(period);
  return window;
}

}  // namespace

std::string write_quota_news(const policy::Quota::News& news) {
  std::ostringstream out;
  out << ' ' << news.windows.size();
  for (const policy::Window& window : news.windows) {
    out << ' ' << static_cast<int>(window.kind) << ' ' << window.limit << ' ' << window.period.count() << ' '
        << window.local_time;
  }
  out << ' ' << news.held << ' ' << news.is_cleared << ' ' << news.spent << ' '
      << (news.blocked_until ? news.blocked_until->time_since_epoch().count() : -1) << ' ' << news.is_whole;
  for (const WindowCounter::State& counter : news.counters) write_counter(out, counter);
  return out.str();
}

std::optional<policy::Quota::News> read_quota_news(const std::string& text) {
  std::istringstream in(text);
  policy::Quota::News news;
  std::size_t count = 0;
  for (in >> count; in && news.windows.size() < count;) news.windows.push_back(read_window(in));
  std::int64_t block_end = 0;
  if (!(in >> news.held >> news.is_cleared >> news.spent >> block_end >> news.is_whole)) return {};
  if (block_end >= 0) news.blocked_until = core::WallTime(core::Duration(block_end));
  while (news.is_whole) {
    WindowCounter::State counter = read_counter(in);
    if (!in) break;
    news.counters.push_back(std::move(counter));
  }
  return news;
}

}  // namespace eppgate::server
