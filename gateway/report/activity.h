#pragma once

#include <array>

#include "gateway/report/selection.h"
#include "gateway/report/table.h"

namespace eppgate::report {

// The srs-* columns of ICANN's Registry Functions Activity Report.
class Activity {
 public:
  static constexpr std::size_t kColumns = 28;

  // With `only_unseen`, it counts what the registry's own counters lack.
  Activity(Selection selection, bool only_unseen, bool by_registrar);

  void add(const Record& record);
  [[nodiscard]] Table table() const;

 private:
  // Whether a check has already been counted as the one that the registry saw of this merged check. Then it has.
  bool note_merged(std::string_view transaction);

  const Selection selection_;
  const bool only_unseen_;
  PerRegistrar<std::array<std::uint64_t, kColumns>> counts_;
  std::vector<std::size_t> recent_merges_;  // hashes. The records of one merged check stand close together
  std::uint64_t unanswered_ = 0;
  std::uint64_t without_tld_ = 0;
  std::uint64_t of_hosts_and_contacts_ = 0;
  std::uint64_t old_updates_ = 0;
  std::uint64_t old_masked_ = 0;
};

}  // namespace eppgate::report
