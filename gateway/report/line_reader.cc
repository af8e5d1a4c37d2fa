#include "gateway/report/line_reader.h"

#include <cstring>
#include <stdexcept>
#include <utility>

#include <unistd.h>

#include "gateway/core/descriptor.h"

namespace eppgate::report {
namespace {

constexpr unsigned kBytesInRead = 256 * 1024;

}  // namespace

LineReader::LineReader(const std::string& path)
    : file_(path == "-" ? gzdopen(dup(STDIN_FILENO), "rb") : gzopen(path.c_str(), "rb"), gzclose) {
  if (!file_) throw std::runtime_error("cannot read " + path + ": " + core::error_text());
  gzbuffer(file_.get(), kBytesInRead / 4);
}

bool LineReader::fill() {
  if (!error_.empty()) return false;
  const std::size_t kept = unread_.size();
  if (kept > 0) std::memmove(buffer_.data(), unread_.data(), kept);
  buffer_.resize(std::max(buffer_.size(), kept + kBytesInRead + kPadding));
  const int count = gzread(file_.get(), buffer_.data() + kept, kBytesInRead);
  unread_ = {buffer_.data(), kept + static_cast<std::size_t>(std::max(count, 0))};
  if (count > 0) return true;
  int code = Z_OK;
  const std::string_view message = gzerror(file_.get(), &code);
  if (code != Z_OK) error_ = message.substr(std::min(message.rfind(": ") + 2, message.size()));  // after the path
  return false;
}

std::optional<std::string_view> LineReader::next() {
  for (std::size_t searched = 0;;) {
    const std::size_t end = unread_.find('\n', searched);
    if (end != std::string_view::npos) {
      const std::string_view line = unread_.substr(0, end);
      unread_.remove_prefix(end + 1);
      if (!std::exchange(is_inside_long_line_, false)) return line;
      searched = 0;
      continue;
    }
    if (is_inside_long_line_) unread_ = {};
    is_inside_long_line_ = is_inside_long_line_ || unread_.size() > kLongestLine;
    searched = unread_.size();
    if (searched <= kLongestLine && fill()) continue;
    if (unread_.empty()) return {};
    return std::exchange(unread_, {});
  }
}

}  // namespace eppgate::report
