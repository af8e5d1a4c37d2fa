#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace eppgate::epp {

inline constexpr std::size_t kHeaderBytes = 4;

// Appends `document` behind its RFC 5734 length.
void append_frame(std::string& out, std::string_view document);

// Cuts a byte stream into frames. Whole frames are views of the bytes fed; only leftovers are copied.
class Framer {
 public:
  enum class Status : std::uint8_t { empty, partial, whole, bad_length };

  explicit Framer(std::size_t max_frame) : max_frame_(max_frame) {}
  void set_max_frame(std::size_t bytes) { max_frame_ = bytes; }

  // `bytes` must stay valid until keep().
  void feed(std::string_view bytes);
  [[nodiscard]] Status status() const;
  // Removes the next frame, which must be whole. The view lasts until feed() or keep().
  std::string_view take();
  // Copies what has not been taken.
  void keep();
  void clear();

  [[nodiscard]] std::size_t buffered() const { return unread_.size(); }
  // What is wrong with a bad length, and its likely cause.
  [[nodiscard]] std::string explain_bad_length() const;

 private:
  [[nodiscard]] std::size_t announced() const;

  std::size_t max_frame_;
  std::string buffer_;
  std::string_view unread_;
  bool borrowed_ = false;  // `unread_` views the caller's bytes
};

}  // namespace eppgate::epp
