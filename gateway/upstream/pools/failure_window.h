#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace eppgate::upstream {

// The failures among the latest commands. They are too many once `fall` come in a row, or a quarter of the window,
// which is eight times as long. It counts commands and not seconds, so that a busy backend's good past hides nothing.
class FailureWindow {
 public:
  void add_success(std::size_t fall) {
    in_a_row_ = 0;
    advance(fall);
  }

  void add_failure(std::uint64_t registrar, std::size_t fall) {
    advance(fall);
    failures_.push_back({commands_, registrar});
    ++in_a_row_;
  }

  void clear() { *this = {}; }
  [[nodiscard]] bool empty() const { return failures_.empty(); }
  [[nodiscard]] bool is_excessive(std::size_t fall) const { return excess(fall) > 0; }

  // How many of the latest failures make the window excessive, or 0.
  [[nodiscard]] std::size_t excess(std::size_t fall) const {
    if (failures_.size() >= 2 * fall) return failures_.size();
    return in_a_row_ >= fall ? std::min(in_a_row_, failures_.size()) : 0;
  }

  [[nodiscard]] bool is_excessive_for_several_registrars(std::size_t fall) const {
    const auto first = failures_.end() - static_cast<std::ptrdiff_t>(excess(fall));
    return std::any_of(first, failures_.end(), [&](const Failure& each) { return each.registrar != first->registrar; });
  }

 private:
  struct Failure {
    std::uint64_t command;
    std::uint64_t registrar;
  };

  void advance(std::size_t fall) {
    ++commands_;
    std::erase_if(failures_, [&](const Failure& each) { return each.command + 8 * fall <= commands_; });
  }

  std::vector<Failure> failures_;
  std::uint64_t commands_ = 0;
  std::size_t in_a_row_ = 0;
};

}  // namespace eppgate::upstream
