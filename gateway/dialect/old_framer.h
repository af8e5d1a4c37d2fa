#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace eppgate::dialect {

// Frames of 2001 have no length: each ends with the end tag of its root.
class OldFramer {
 public:
  void feed(std::string_view bytes);
  // The view lasts until the next feed.
  std::optional<std::string_view> take();
  [[nodiscard]] std::size_t buffered() const { return buffer_.size() - begin_; }

 private:
  void skip_space_between_frames();

  std::string buffer_;
  std::size_t begin_ = 0;
  std::size_t scanned_ = 0;
  std::string_view awaited_;  // what closes the comment, CDATA section or instruction that is open
};

}  // namespace eppgate::dialect
