#include <fmt/format.h>

#include "cli/commands.h"
#include "gateway/core/descriptor.h"
#include "gateway/epp/dns_name.h"
#include "gateway/report/activity.h"
#include "gateway/report/audit_files.h"
#include "gateway/report/service_levels.h"

namespace eppgate::cli {
namespace {

report::Selection selection_of(const ReportOptions& options) {
  report::Selection selection{.pools = options.pools};
  if (options.tld) {
    selection.tld = epp::canonical_name(options.tld->substr(options.tld->starts_with('.') ? 1 : 0));
    if (!epp::is_host_name(selection.tld))
      throw UsageError("--tld takes a top-level domain such as example, got '" + *options.tld + "'");
  }
  if (options.month) {
    const auto start = epp::parse_time(*options.month + "-01T00:00:00Z");
    if (!start) throw UsageError("--month takes YYYY-MM, such as 2030-01, got '" + *options.month + "'");
    const std::chrono::year_month_day date(std::chrono::floor<std::chrono::days>(*start));
    selection.month = date.year() / date.month();
  }
  return selection;
}

template <class Report, class... Options>
int print_report(const ReportOptions& options, Options... own) {
  const report::Selection selection = selection_of(options);
  Report counts(selection, own..., options.by_registrar);
  report::SelectionCheck check(selection);
  report::read_audit_files(options.files, [&](const report::Record& record) {
    counts.add(record);
    check.add(record);
  });
  const report::Table table = counts.table();
  fmt::print("{}", report::csv_of(table));
  if (std::fflush(stdout) != 0) throw std::runtime_error("cannot write the report: " + core::error_text());
  for (const std::string& note : table.notes) fmt::print(stderr, "{}\n", note);
  for (const std::string& warning : check.warnings()) fmt::print(stderr, "{}\n", warning);
  return 0;
}

}  // namespace

int report_activity(const ReportOptions& options) {
  return print_report<report::Activity>(options, options.only_unseen);
}

int report_sla(const ReportOptions& options) { return print_report<report::ServiceLevels>(options); }

}  // namespace eppgate::cli
