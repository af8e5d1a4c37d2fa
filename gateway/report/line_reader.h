#pragma once

#include <memory>
#include <optional>
#include <string>

#include <zlib.h>

namespace eppgate::report {

// The lines of a file, which may be gzipped, in bounded memory.
class LineReader {
 public:
  static constexpr std::size_t kLongestLine = std::size_t{16} << 20;
  static constexpr std::size_t kPadding = 64;  // bytes after each line that may be read

  // "-" is standard input. Throws std::runtime_error.
  explicit LineReader(const std::string& path);

  // It lasts until the next call. Of a line that is too long, only the start is given.
  std::optional<std::string_view> next();
  // Of the file as it is stored.
  [[nodiscard]] std::uint64_t bytes_read() const {
    return static_cast<std::uint64_t>(std::max<z_off_t>(gzoffset(file_.get()), 0));
  }
  // After the last line: why that came before the file's proper end. Usually empty.
  [[nodiscard]] const std::string& error() const { return error_; }

 private:
  // False at the end of the file.
  bool fill();

  std::unique_ptr<gzFile_s, decltype(&gzclose)> file_;
  std::string buffer_;
  std::string_view unread_;
  bool is_inside_long_line_ = false;
  std::string error_;
};

}  // namespace eppgate::report
