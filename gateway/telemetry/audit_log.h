#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "gateway/core/descriptor.h"
#include "gateway/core/scheduler.h"

namespace eppgate::telemetry {

// Appends lines to a file from a thread of its own. Any thread may call it, and none ever waits for the disk.
class AuditLog {
 public:
  enum class Fate : std::uint8_t { pending, stored, lost };
  using Receipt = std::shared_ptr<const std::atomic<Fate>>;

  struct Counts {
    std::int64_t written = 0;
    std::int64_t lost = 0;
    std::int64_t backlog_bytes = 0;
  };

  static constexpr std::size_t kMaxBacklogBytes = std::size_t{64} << 20;

  AuditLog() = default;
  AuditLog(const AuditLog&) = delete;
  AuditLog& operator=(const AuditLog&) = delete;
  ~AuditLog();

  // Throws std::system_error.
  static core::Descriptor open_file(const std::filesystem::path& path);
  void write_to(core::Descriptor file);

  // Each line ends in a newline.
  void append(std::string_view line);
  // Wakes `waker` once the line is on the disk itself, or is lost.
  Receipt append_durably(std::string_view line, core::Waker waker);
  [[nodiscard]] Counts counts() const;

  // Live copies of one registrar's records. `sink` is called on workers' threads.
  std::uint64_t follow(std::string registrar, std::function<void(std::string_view)> sink);
  void unfollow(std::uint64_t follower);
  [[nodiscard]] bool has_followers() const { return follower_count_.load(std::memory_order_relaxed) != 0; }
  [[nodiscard]] bool is_followed(std::string_view registrar) const;
  [[nodiscard]] std::set<std::string> followed() const;
  void show(std::string_view registrar, std::string_view line) const;

 private:
  using Waiter = std::pair<std::shared_ptr<std::atomic<Fate>>, core::Waker>;

  bool enqueue(std::string_view line);
  void run();
  std::int64_t store(const core::Descriptor& file, std::string_view lines, bool durably);

  mutable std::mutex mutex_;
  std::condition_variable wanted_;
  std::string queued_;
  std::vector<Waiter> waiters_;
  core::Descriptor next_file_;
  Counts counts_;
  bool stopping_ = false;
  bool failing_ = false;
  bool torn_ = false;  // the file ends in half a line
  std::map<std::uint64_t, std::pair<std::string, std::function<void(std::string_view)>>> followers_;
  std::uint64_t followers_so_far_ = 0;
  std::atomic<std::size_t> follower_count_{0};
  std::thread thread_;
};

}  // namespace eppgate::telemetry
