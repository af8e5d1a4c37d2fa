#include "gateway/telemetry/audit_log.h"

#include <algorithm>
#include <utility>

#include <fcntl.h>

#include "gateway/telemetry/log.h"

namespace eppgate::telemetry {
namespace {

constexpr auto kFlushInterval = std::chrono::milliseconds(50);

}  // namespace

AuditLog::~AuditLog() {
  {
    const std::scoped_lock lock(mutex_);
    stopping_ = true;
  }
  wanted_.notify_one();
  if (thread_.joinable()) thread_.join();
}

core::Descriptor AuditLog::open_file(const std::filesystem::path& path) {
  // Without O_NONBLOCK, opening a pipe that nobody reads would never return.
  core::Descriptor file(open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640));
  if (!file) throw std::system_error(errno, std::generic_category(), "cannot open " + path.string());
  fcntl(file.get(), F_SETFL, O_APPEND);
  return file;
}

void AuditLog::write_to(core::Descriptor file) {
  const std::scoped_lock lock(mutex_);
  next_file_ = std::move(file);
  if (!thread_.joinable()) thread_ = std::thread(&AuditLog::run, this);
}

bool AuditLog::enqueue(std::string_view line) {
  if (static_cast<std::size_t>(counts_.backlog_bytes) + line.size() > kMaxBacklogBytes) {
    ++counts_.lost;
    return false;
  }
  queued_ += line;
  counts_.backlog_bytes += std::ssize(line);
  return true;
}

void AuditLog::append(std::string_view line) {
  const std::scoped_lock lock(mutex_);
  enqueue(line);
}

AuditLog::Receipt AuditLog::append_durably(std::string_view line, core::Waker waker) {
  const std::scoped_lock lock(mutex_);
  if (!enqueue(line)) return std::make_shared<std::atomic<Fate>>(Fate::lost);
  wanted_.notify_one();
  return waiters_.emplace_back(std::make_shared<std::atomic<Fate>>(Fate::pending), std::move(waker)).first;
}

AuditLog::Counts AuditLog::counts() const {
  const std::scoped_lock lock(mutex_);
  return counts_;
}

void AuditLog::run() {
  core::Descriptor file;
  std::string lines;
  std::unique_lock lock(mutex_);
  for (bool last = false; !last;) {
    wanted_.wait_for(lock, kFlushInterval, [this] { return stopping_ || !waiters_.empty(); });
    last = stopping_;
    if (next_file_) file = std::exchange(next_file_, {});
    if (queued_.empty()) continue;
    lines.clear();
    lines.swap(queued_);
    const std::vector<Waiter> waiters = std::exchange(waiters_, {});
    lock.unlock();
    const std::int64_t written = store(file, lines, !waiters.empty());
    const std::int64_t lost = std::ranges::count(lines, '\n') - written;
    lock.lock();
    counts_ = {counts_.written + written, counts_.lost + lost, counts_.backlog_bytes - std::ssize(lines)};
    for (const auto& [fate, waker] : waiters) {
      *fate = lost == 0 ? Fate::stored : Fate::lost;
      waker.wake();
    }
  }
}

// Returns how many lines it stored.
std::int64_t AuditLog::store(const core::Descriptor& file, std::string_view lines, bool durably) {
  std::size_t done = 0;
  bool healthy = !torn_ || write(file.get(), "\n", 1) == 1;
  torn_ = !healthy;
  while (healthy && done < lines.size()) {
    const ssize_t count = write(file.get(), lines.data() + done, lines.size() - done);
    healthy = count > 0 || errno == EINTR;
    if (count > 0) done += static_cast<std::size_t>(count);
  }
  if (done > 0) torn_ = lines[done - 1] != '\n';
  if (healthy && durably && fdatasync(file.get()) != 0 && errno != EINVAL) {  // EINVAL: a pipe has no disk
    healthy = false;
    done = 0;
  }
  if (!healthy && !failing_) log::error("audit records are being lost: {}", core::error_text());
  if (healthy && failing_) log::info("audit records are being written again");
  failing_ = !healthy;
  return std::ranges::count(lines.substr(0, done), '\n');
}

std::uint64_t AuditLog::follow(std::string registrar, std::function<void(std::string_view)> sink) {
  const std::scoped_lock lock(mutex_);
  followers_[++followers_so_far_] = {std::move(registrar), std::move(sink)};
  follower_count_ = followers_.size();
  return followers_so_far_;
}

void AuditLog::unfollow(std::uint64_t follower) {
  const std::scoped_lock lock(mutex_);
  followers_.erase(follower);
  follower_count_ = followers_.size();
}

bool AuditLog::is_followed(std::string_view registrar) const {
  const std::scoped_lock lock(mutex_);
  return std::ranges::any_of(followers_, [registrar](const auto& entry) { return entry.second.first == registrar; });
}

std::set<std::string> AuditLog::followed() const {
  const std::scoped_lock lock(mutex_);
  std::set<std::string> registrars;
  for (const auto& [number, follower] : followers_) registrars.insert(follower.first);
  return registrars;
}

void AuditLog::show(std::string_view registrar, std::string_view line) const {
  const std::scoped_lock lock(mutex_);
  for (const auto& [number, follower] : followers_) {
    if (follower.first == registrar) follower.second(line);
  }
}

}  // namespace eppgate::telemetry
