#include "gateway/report/record.h"

#include <algorithm>

#include "gateway/epp/dns_name.h"

namespace eppgate::report {

bool Selection::covers(const Record& record) const {
  const std::chrono::year_month_day date(std::chrono::floor<std::chrono::days>(record.time));
  if (month && date.year() / date.month() != *month) return false;
  const auto is_in_pools = [this](std::string_view backend) {
    return std::ranges::count(pools, backend.substr(0, backend.find('/'))) != 0;
  };
  return pools.empty() || record.backends.empty() || std::ranges::any_of(record.backends, is_in_pools);
}

bool Selection::has_tld(const Record& record) const {
  if (tld.empty() || !record.is_of_domain()) return true;
  if (record.has_tlds && tld.find('.') == std::string::npos) return std::ranges::count(record.tlds, tld) != 0;
  std::string buffer;
  return std::ranges::any_of(record.names, [&](std::string_view name) {
    return epp::is_under(epp::parent_of(epp::canonical_name(name, buffer)), tld);
  });
}

}  // namespace eppgate::report
