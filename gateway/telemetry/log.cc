#include "gateway/telemetry/log.h"

#include <array>
#include <atomic>
#include <chrono>
#include <mutex>
#include <string>

#include <spdlog/async_logger.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "gateway/telemetry/json.h"

namespace eppgate::log {
namespace {

constexpr std::size_t kQueuedLines = 4096;
constexpr int kLinesPerSecond = 500;  // of each level but debug
constexpr std::size_t kMaxLineBytes = 4000;
constexpr int kSilent = 4;

std::atomic<int> threshold{static_cast<int>(Level::info)};

void append_field(std::string& line, std::string_view key, std::string_view value) {
  if (value.empty()) return;
  line.append(",\"").append(key).append("\":");
  telemetry::append_json_string(line, value);
}

class Output {
 public:
  Output() { set_format(Format::text); }
  ~Output() { thread_.reset(); }  // it writes what is queued while the logger is still ours

  void set_format(Format format) {
    const std::scoped_lock lock(mutex_);
    format_ = format;
    logger_->set_level(spdlog::level::debug);
    logger_->set_pattern(format == Format::json ? R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l","message":%v})"
                                                : "%Y-%m-%dT%H:%M:%S.%eZ %l: %v",
                         spdlog::pattern_time_type::utc);
  }

  void write(Level level, const Fields& fields, std::string_view message) {
    const std::scoped_lock lock(mutex_);
    Budget& budget = budgets_[static_cast<std::size_t>(level)];
    const auto now = std::chrono::steady_clock::now();
    if (now - budget.since >= std::chrono::seconds(1)) {
      if (budget.lines > kLinesPerSecond)
        emit(level, {}, fmt::format("{} more lines were dropped", budget.lines - kLinesPerSecond));
      budget = {now, 0};
    }
    if (level == Level::debug || ++budget.lines <= kLinesPerSecond)
      emit(level, fields, message.substr(0, kMaxLineBytes));
  }

 private:
  struct Budget {
    std::chrono::steady_clock::time_point since;
    int lines = 0;
  };

  void emit(Level level, const Fields& fields, std::string_view message) {
    std::string line;
    if (format_ == Format::json) {
      telemetry::append_json_string(line, message);
      append_field(line, "registrar", fields.registrar);
      append_field(line, "address", fields.address);
      append_field(line, "pool", fields.pool);
      append_field(line, "backend", fields.backend);
    } else {
      telemetry::append_printable(line, message);
    }
    logger_->log(static_cast<spdlog::level::level_enum>(spdlog::level::debug + static_cast<int>(level)),
                 spdlog::string_view_t(line));
  }

  std::mutex mutex_;
  Format format_ = Format::text;
  std::array<Budget, 4> budgets_;
  std::shared_ptr<spdlog::details::thread_pool> thread_ =
      std::make_shared<spdlog::details::thread_pool>(kQueuedLines, 1);
  std::shared_ptr<spdlog::logger> logger_ =
      std::make_shared<spdlog::async_logger>("eppgate", std::make_shared<spdlog::sinks::stderr_sink_mt>(), thread_,
                                             spdlog::async_overflow_policy::overrun_oldest);
};

Output& output() {
  static Output instance;
  return instance;
}

}  // namespace

void configure(Level level, Format format) {
  threshold = static_cast<int>(level);
  output().set_format(format);
}

void silence() { threshold = kSilent; }

bool enabled(Level level) { return static_cast<int>(level) >= threshold.load(std::memory_order_relaxed); }

void write(Level level, const Fields& fields, std::string_view message) { output().write(level, fields, message); }

}  // namespace eppgate::log
