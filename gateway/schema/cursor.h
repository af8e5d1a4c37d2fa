#pragma once

#include <algorithm>
#include <string_view>

#include "gateway/xml/characters.h"

namespace eppgate::schema {

// Reads a value from its start.
class Cursor {
 public:
  explicit Cursor(std::string_view text) : rest_(text) {}

  [[nodiscard]] bool done() const { return rest_.empty(); }

  bool take(char c) {
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  std::string_view digits() {
    const std::string_view run(rest_.begin(), std::ranges::find_if_not(rest_, xml::is_digit));
    rest_.remove_prefix(run.size());
    return run;
  }

  // -1 unless exactly two digits come next.
  int two_digits() {
    const std::string_view run = digits();
    return run.size() == 2 ? (run[0] - '0') * 10 + (run[1] - '0') : -1;
  }

 private:
  std::string_view rest_;
};

}  // namespace eppgate::schema
