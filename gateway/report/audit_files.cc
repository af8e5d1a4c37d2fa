#include "gateway/report/audit_files.h"

#include <map>

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include "gateway/core/descriptor.h"
#include "gateway/report/line_reader.h"
#include "gateway/report/record_parser.h"

namespace eppgate::report {
namespace {

using namespace std::chrono_literals;
using Kind = RecordParser::Kind;

constexpr std::uint64_t kMostNamedLines = 20;
constexpr std::uint64_t kLinesBetweenLooks = 8192;
constexpr std::string_view kRecordStart = R"({"v":)";

// A line that a terminal shows in one place, and that a file gets now and then.
class Progress {
 public:
  explicit Progress(std::uint64_t total_bytes) : total_bytes_(total_bytes) {}

  void show(std::uint64_t bytes, std::uint64_t records) {
    const auto now = std::chrono::steady_clock::now();
    if (now < shown_at_ + (is_terminal_ ? 200ms : 2s)) return;
    shown_at_ = now;
    const std::string share =
        total_bytes_ == 0 ? "" : fmt::format("{}%, ", std::min<std::uint64_t>(100 * bytes / total_bytes_, 100));
    fmt::print(stderr, "{}{} records{}", share, records, is_terminal_ ? '\r' : '\n');
  }

  void say(const std::string& line) const { fmt::print(stderr, "{}{}\n", is_terminal_ ? "\x1b[K" : "", line); }

 private:
  const std::uint64_t total_bytes_;
  const bool is_terminal_ = isatty(STDERR_FILENO) == 1;
  std::chrono::steady_clock::time_point shown_at_ = std::chrono::steady_clock::now();
};

class AuditFiles {
 public:
  AuditFiles(std::uint64_t total_bytes, const std::function<void(const Record&)>& on_result)
      : progress_(total_bytes), on_result_(on_result) {}

  void read(const std::string& path) {
    LineReader lines(path);
    const std::uint64_t records_before = records_;
    const std::uint64_t skipped_before = skipped_;
    std::uint64_t number = 0;
    bool looks_like_log = false;
    while (const auto line = lines.next()) {
      if (++number == 1) note_first_line(path, *line);
      if (number % kLinesBetweenLooks == 0) progress_.show(bytes_ + lines.bytes_read(), records_);
      if (line->find_first_not_of(" \r") == std::string_view::npos) continue;
      if (!looks_like_log) looks_like_log = line->starts_with(kRecordStart) || kRecordStart.starts_with(*line);
      take_line(*line, path, number);
    }
    bytes_ += lines.bytes_read();
    if (records_ == records_before && skipped_ > skipped_before && !looks_like_log)
      throw std::runtime_error(path + " holds no audit record; it must be plain text, or compressed with gzip");
    if (!lines.error().empty())
      progress_.say(fmt::format("warning: {}: {}; nothing after line {} is counted", path, lines.error(), number));
  }

  void sum_up(std::size_t files) const {
    progress_.say(fmt::format("read {} records from {} file{}{}", records_, files, files == 1 ? "" : "s",
                              skipped_ == 0 ? "" : fmt::format("; lines skipped: {}", skipped_)));
  }

 private:
  void note_first_line(const std::string& path, std::string_view line) {
    const auto [earlier, is_new] = first_lines_.emplace(std::hash<std::string_view>()(line), path);
    if (!is_new)
      progress_.say(fmt::format("warning: {} begins as {} does; a copy is counted twice", path, earlier->second));
  }

  void take_line(std::string_view line, const std::string& path, std::uint64_t number) {
    const Kind kind = take_record(line);
    if (kind == Kind::result || kind == Kind::other_record) return;
    if (++skipped_ <= kMostNamedLines) {
      progress_.say(fmt::format("warning: {}:{}: {}", path, number,
                                kind == Kind::newer_format ? "skipped a record in a later release's format"
                                                           : "skipped a torn or unreadable line"));
    }
    // After a crash, the next record follows a torn one on its line. No string can hold these bytes.
    const std::size_t next = line.rfind(kRecordStart);
    if (next == 0 || next == std::string_view::npos) return;
    take_record(line.substr(next));
  }

  Kind take_record(std::string_view text) {
    const Kind kind = parser_.parse(text);
    if (kind == Kind::result || kind == Kind::other_record) ++records_;
    if (kind == Kind::result) on_result_(parser_.record());
    return kind;
  }

  Progress progress_;
  const std::function<void(const Record&)>& on_result_;
  RecordParser parser_;
  std::map<std::size_t, std::string> first_lines_;  // the files, by a hash of that
  std::uint64_t bytes_ = 0;
  std::uint64_t records_ = 0;
  std::uint64_t skipped_ = 0;
};

}  // namespace

void read_audit_files(const std::vector<std::string>& paths, const std::function<void(const Record&)>& on_result) {
  std::map<std::pair<dev_t, ino_t>, std::string> known;
  std::vector<std::string> distinct;
  std::uint64_t total_bytes = 0;
  for (const std::string& path : paths) {
    struct stat facts{};
    const bool is_readable = path == "-" ? fstat(STDIN_FILENO, &facts) == 0
                                         : stat(path.c_str(), &facts) == 0 && access(path.c_str(), R_OK) == 0;
    if (!is_readable) throw std::runtime_error("cannot read " + path + ": " + core::error_text());
    if (S_ISDIR(facts.st_mode)) throw std::runtime_error(path + " is a folder; name the files in it");
    if (const auto [earlier, is_new] = known.emplace(std::pair(facts.st_dev, facts.st_ino), path); !is_new) {
      fmt::print(stderr, "warning: {} is the same file as {}, and is read once\n", path, earlier->second);
      continue;
    }
    distinct.push_back(path);
    total_bytes += static_cast<std::uint64_t>(facts.st_size);
  }
  AuditFiles files(total_bytes, on_result);
  for (const std::string& path : distinct) files.read(path);
  files.sum_up(distinct.size());
}

}  // namespace eppgate::report
