#include "gateway/report/selection.h"

#include <algorithm>

#include "gateway/epp/dns_name.h"

namespace eppgate::report {
namespace {

std::string_view pool_of(std::string_view backend) { return backend.substr(0, backend.find('/')); }

}  // namespace

bool Selection::has_month(const Record& record) const {
  const std::chrono::year_month_day date(std::chrono::floor<std::chrono::days>(record.time));
  return !month || date.year() / date.month() == *month;
}

bool Selection::has_pool(const Record& record) const {
  const auto is_in_pools = [this](std::string_view backend) {
    return std::ranges::count(pools, pool_of(backend)) != 0;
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

void SelectionCheck::add(const Record& record) {
  if (!selection_.has_month(record)) return;
  has_seen_month_ = true;
  has_seen_tld_ = has_seen_tld_ || (record.is_of_domain() && selection_.has_tld(record));
  for (const std::string_view backend : record.backends) {
    if (const auto pool = unseen_pools_.find(pool_of(backend)); pool != unseen_pools_.end()) unseen_pools_.erase(pool);
  }
}

std::vector<std::string> SelectionCheck::warnings() const {
  if (!has_seen_month_)
    return {selection_.month ? "warning: no record is of that month" : "warning: there is no record of a result"};
  std::vector<std::string> warnings;
  if (!selection_.tld.empty() && !has_seen_tld_)
    warnings.push_back("warning: no command names a domain under " + selection_.tld);
  for (const std::string& pool : unseen_pools_) warnings.push_back("warning: no command went to the pool " + pool);
  return warnings;
}

}  // namespace eppgate::report
