#pragma once

#include <array>
#include <bitset>

#include "gateway/report/selection.h"
#include "gateway/report/table.h"
#include "gateway/telemetry/percentiles.h"

namespace eppgate::report {

// How the commands fared against the service levels of ICANN's Specification 10.
class ServiceLevels {
 public:
  ServiceLevels(Selection selection, bool by_registrar) : selection_(std::move(selection)), rows_(by_registrar) {}

  void add(const Record& record);
  [[nodiscard]] Table table() const;

 private:
  static constexpr std::size_t kMinutesInDay = std::size_t{24} * 60;

  // The minutes in which something happened.
  struct Day {
    std::bitset<kMinutesInDay> asked;
    std::bitset<kMinutesInDay> failed;
    std::bitset<kMinutesInDay> served;  // by a registry
  };

  struct Row {
    std::uint64_t within_limit = 0;
    std::uint64_t unanswered = 0;
    telemetry::Percentiles durations;
    std::map<std::chrono::sys_days, Day> days;
  };

  void add_cells(std::vector<std::string>& cells, const Row& row) const;

  const Selection selection_;
  PerRegistrar<std::array<Row, epp::kClassNames.size() + 1>> rows_;  // by class, and then all together
  epp::Timestamp first_ = epp::Timestamp::max();
  epp::Timestamp last_ = epp::Timestamp::min();
};

}  // namespace eppgate::report
