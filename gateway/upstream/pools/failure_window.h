#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "gateway/epp/names.h"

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

  [[nodiscard]] bool empty() const { return failures_.empty(); }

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

// What is being judged: a class of command, and one verb of it.
struct Work {
  epp::Class kind;
  epp::Verb verb;
};

inline constexpr Work kLoginWork{epp::Class::session, epp::Verb::login};

// A window for each class, and one for each verb, since deletes that work must not hide creates that do not.
class FailureWindows {
 public:
  // This alone needs no lock.
  [[nodiscard]] bool has_failures(Work work) const {
    return (not_empty_.load(std::memory_order_relaxed) & (1U << class_index(work) | 1U << verb_index(work))) != 0;
  }
  [[nodiscard]] bool empty() const { return not_empty_ == 0; }

  void add_success(Work work, std::size_t fall) {
    for (const std::size_t index : {class_index(work), verb_index(work)}) {
      windows_[index].add_success(fall);
      if (windows_[index].empty()) not_empty_ &= ~(1U << index);
    }
  }

  void add_failure(Work work, std::uint64_t registrar, std::size_t fall) {
    for (const std::size_t index : {class_index(work), verb_index(work)}) {
      windows_[index].add_failure(registrar, fall);
      not_empty_ |= 1U << index;
    }
  }

  void clear() {
    windows_ = {};
    not_empty_ = 0;
  }

  // How many failures make one of this work's windows excessive, or 0.
  [[nodiscard]] std::size_t excess(Work work, std::size_t fall) const {
    return std::max(windows_[class_index(work)].excess(fall), windows_[verb_index(work)].excess(fall));
  }

  [[nodiscard]] bool is_excessive_for_several_registrars(Work work, std::size_t fall) const {
    return windows_[class_index(work)].is_excessive_for_several_registrars(fall) ||
           windows_[verb_index(work)].is_excessive_for_several_registrars(fall);
  }

 private:
  static std::size_t class_index(Work work) { return static_cast<std::size_t>(work.kind); }
  static std::size_t verb_index(Work work) { return epp::kClassNames.size() + static_cast<std::size_t>(work.verb); }

  std::array<FailureWindow, epp::kClassNames.size() + epp::kVerbNames.size()> windows_;
  std::atomic<std::uint32_t> not_empty_{0};  // a bit for each
};

}  // namespace eppgate::upstream
