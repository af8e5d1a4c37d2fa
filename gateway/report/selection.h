#pragma once

#include <set>

#include "gateway/report/record.h"

namespace eppgate::report {

// Which records a report is about. What is not set selects all.
struct Selection {
  std::string tld;  // canonical; it says nothing about commands that are not for domains
  std::vector<std::string> pools;
  std::optional<std::chrono::year_month> month;

  [[nodiscard]] bool has_month(const Record& record) const;
  [[nodiscard]] bool has_pool(const Record& record) const;
  [[nodiscard]] bool has_tld(const Record& record) const;
};

// Finds the parts of a selection that no record meets, which are probably mistyped.
class SelectionCheck {
 public:
  explicit SelectionCheck(const Selection& selection)
      : selection_(selection), unseen_pools_(selection.pools.begin(), selection.pools.end()) {}

  void add(const Record& record);
  [[nodiscard]] std::vector<std::string> warnings() const;

 private:
  const Selection& selection_;
  std::set<std::string, std::less<>> unseen_pools_;
  bool has_seen_month_ = false;
  bool has_seen_tld_ = false;
};

}  // namespace eppgate::report
