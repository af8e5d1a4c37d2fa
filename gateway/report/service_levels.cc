#include "gateway/report/service_levels.h"

#include <fmt/format.h>

#include "gateway/epp/result.h"

namespace eppgate::report {
namespace {

using std::chrono::floor;
using std::chrono::minutes;

constexpr std::array<std::uint64_t, 3> kLimitsInMilliseconds{4000, 2000, 4000};  // by class
constexpr std::uint64_t kLimitsUntilUnanswered = 5;
constexpr std::uint64_t kLongestWaitInMilliseconds = 86'400'000;

// ICANN goes by the sections of RFC 5730, so for it an ack is a query, and any login a session command.
epp::Class class_of(const Record& record) {
  using enum epp::Verb;
  if (record.verb == login || record.verb == logout) return epp::Class::session;
  const bool is_query = record.verb == check || record.verb == info || record.verb == poll ||
                        (record.verb == transfer && record.operation == "query");
  return is_query ? epp::Class::query : epp::Class::transform;
}

}  // namespace

void ServiceLevels::add(const Record& record) {
  if (!selection_.has_month(record) || !selection_.has_pool(record)) return;
  first_ = std::min(first_, record.time);
  last_ = std::max(last_, record.time);
  if (record.verb == epp::Verb::unknown || !selection_.has_tld(record)) return;
  const auto kind = static_cast<std::size_t>(class_of(record));
  const std::uint64_t limit = kLimitsInMilliseconds[kind] * 1000;
  const bool is_answered = !record.is_unknown && !epp::is_server_error(static_cast<epp::Code>(record.code)) &&
                           record.microseconds < kLimitsUntilUnanswered * limit;
  // The gateway refuses commands and takes logouts by itself, even while no registry works.
  const bool is_from_registry = !record.backends.empty() || record.code == epp::number_of(epp::Code::ok);
  // Nothing was served to it in all the time that it waited.
  const auto waited =
      std::chrono::milliseconds(is_answered ? 0 : std::min(record.microseconds / 1000, kLongestWaitInMilliseconds));
  first_ = std::min(first_, record.time - waited);
  auto& rows = rows_.of(record.registrar);
  for (Row* row : {&rows[kind], &rows.back()}) {
    row->durations.add(record.microseconds);
    if (!is_answered) ++row->unanswered;
    if (is_answered && record.microseconds <= limit) ++row->within_limit;
    for (auto time = floor<minutes>(record.time - waited); time <= record.time; ++time) {
      const auto date = floor<std::chrono::days>(time);
      const auto minute = static_cast<std::size_t>((time - date).count());
      Day& day = row->days[date];
      day.asked.set(minute);
      if (!is_answered) day.failed.set(minute);
      if (is_answered && is_from_registry) day.served.set(minute);
    }
  }
}

void ServiceLevels::add_cells(std::vector<std::string>& cells, const Row& row) const {
  const std::uint64_t commands = row.durations.count();
  // Rounded down, so that a miss never reads as 90.
  const std::uint64_t share = commands == 0 ? 0 : row.within_limit * 100'000 / commands;
  cells.push_back(std::to_string(commands));
  cells.push_back(std::to_string(row.within_limit));
  cells.push_back(commands == 0 ? "" : fmt::format("{}.{:03}", share / 1000, share % 1000));
  cells.push_back(std::to_string(row.unanswered));
  for (const unsigned percent : {50U, 90U, 99U, 100U})
    cells.push_back(commands == 0 ? "" : fmt::format("{:.3f}", row.durations.milliseconds_at(percent)));
  std::int64_t silent = first_ > last_ ? 0 : (floor<minutes>(last_) - floor<minutes>(first_)).count() + 1;
  std::size_t unserved = 0;
  for (const auto& [date, day] : row.days) {
    unserved += (day.failed & ~day.served).count();
    silent -= static_cast<std::int64_t>(day.asked.count());
  }
  cells.push_back(std::to_string(unserved));
  cells.push_back(std::to_string(silent));
}

Table ServiceLevels::table() const {
  Table table{{rows_.new_row("registrar")}};
  for (const char* name :
       {"class", "limit_ms", "commands", "within_limit", "percent_within_limit", "unanswered", "p50_ms", "p90_ms",
        "p99_ms", "max_ms", "minutes_nothing_served", "minutes_without_commands"})
    table.rows[0].emplace_back(name);
  for (const auto& [registrar, rows] : rows_.all()) {
    for (std::size_t kind = 0; kind < rows.size(); ++kind) {
      const bool is_all = kind == epp::kClassNames.size();
      auto& cells = table.rows.emplace_back(rows_.new_row(registrar));
      cells.emplace_back(is_all ? "all" : epp::kClassNames[kind]);
      cells.push_back(is_all ? "" : std::to_string(kLimitsInMilliseconds[kind]));
      add_cells(cells, rows[kind]);
    }
  }
  table.notes = {
      "ICANN asks for 90% of each class within its limit, and at most 864 minutes down in a month.",
      "From inside, the gateway cannot see the network, the TCP and TLS handshakes that ICANN counts in a login, "
      "connections that never got as far as a command, or whether a reply held the right data.",
      "A gateway that is down writes no records, so a minute without commands may have been quiet or an outage."};
  if (first_ <= last_)
    table.notes.push_back(
        fmt::format("The records run from {} to {}.", epp::format_time(first_), epp::format_time(last_)));
  return table;
}

}  // namespace eppgate::report
