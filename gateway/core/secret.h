#pragma once

#include <cstring>
#include <string>
#include <string_view>
#include <utility>

namespace eppgate::core {

// Empties `text` and overwrites all the memory that it holds.
inline void wipe(std::string& text) {
  text.resize(text.capacity());
  explicit_bzero(text.data(), text.size());
  text.clear();
}

// Text that is wiped when it is dropped and compared in constant time.
class Secret {
 public:
  Secret() = default;
  explicit Secret(std::string text) : text_(std::move(text)) {
    wipe(text);
  }  // NOLINT(bugprone-use-after-move): short text is copied
  explicit Secret(std::string_view text) : text_(text) {}
  Secret(const Secret&) = default;
  Secret(Secret&&) noexcept = default;
  Secret& operator=(Secret other) noexcept {
    text_.swap(other.text_);
    return *this;
  }
  ~Secret() { wipe(text_); }

  [[nodiscard]] std::string_view view() const { return text_; }
  [[nodiscard]] bool empty() const { return text_.empty(); }

  // The time taken depends on the length of `guess` alone.
  [[nodiscard]] bool equals(std::string_view guess) const {
    volatile std::size_t difference = guess.size() ^ text_.size();
    for (std::size_t i = 0; i < guess.size(); ++i) {
      difference = difference | static_cast<unsigned char>(guess[i] ^ text_[i % (text_.size() + 1)]);
    }
    return difference == 0;
  }
  bool operator==(const Secret& other) const { return equals(other.view()); }

 private:
  std::string text_;
};

}  // namespace eppgate::core
