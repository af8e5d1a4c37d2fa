#include "gateway/server/admin/mirror_view.h"

#include "gateway/epp/time.h"

namespace eppgate::server {
namespace {

Json results_of(const upstream::Pool& pool, const telemetry::Totals& totals) {
  Json results;
  for (const std::string_view name : mirror::kResultNames) results[std::string(name)] = 0;
  const auto series = totals.find(&telemetry::kMirrorComparisons);
  if (series == totals.end()) return results;
  for (const auto& [labels, values] : series->second) {
    if (labels[0] == pool.name()) results[labels[2]] = results.value(labels[2], std::int64_t{0}) + values[0];
  }
  return results;
}

std::int64_t backlog_of(const upstream::Pool& pool, const telemetry::Totals& totals) {
  const auto own = static_cast<std::int64_t>(pool.state->backlog.copies.load());
  const auto series = totals.find(&telemetry::kMirrorBacklog);
  if (series == totals.end()) return own;
  const auto older = series->second.find({pool.name()});
  return older == series->second.end() ? own : own + older->second[0];
}

Json latencies_of(const mirror::Findings& findings) {
  Json rows = Json::array();
  for (const auto& [command, latency] : findings.latencies) {
    Json row{{"command", epp::name_of(command.second)},
             {"object", epp::name_of(command.first)},
             {"compared", latency.mirror.count()}};
    for (const unsigned percent : {50U, 90U, 99U}) {
      row[fmt::format("primary_p{}_ms", percent)] = latency.primary.milliseconds_at(percent);
      row[fmt::format("mirror_p{}_ms", percent)] = latency.mirror.milliseconds_at(percent);
    }
    rows.push_back(std::move(row));
  }
  return rows;
}

Json differences_of(const mirror::Findings& findings) {
  std::multimap<std::uint64_t, Json, std::greater<>> by_count;
  for (const auto& [key, group] : findings.groups) {
    const Json example{{"time", epp::format_time(group.time)},
                       {"registrar", group.registrar},
                       {"names", group.name},
                       {"cltrid", group.transaction},
                       {"primary", group.difference.primary},
                       {"mirror", group.difference.mirror}};
    by_count.emplace(group.count, Json{{"count", group.count},
                                       {"command", epp::name_of(key.first.second)},
                                       {"object", epp::name_of(key.first.first)},
                                       {"path", key.second},
                                       {"example", example}});
  }
  Json rows = Json::array();
  for (auto& [count, row] : by_count) rows.push_back(std::move(row));
  return rows;
}

}  // namespace

Json view_mirror(const upstream::Pool& pool, const mirror::Findings& findings, const telemetry::Totals& totals) {
  return {{"pool", pool.name()},
          {"mirror_of", pool.settings.mirror_of},
          {"backlog", backlog_of(pool, totals)},
          {"results", results_of(pool, totals)},
          {"latency", latencies_of(findings)},
          {"differences", differences_of(findings)},
          {"ungrouped", findings.ungrouped}};
}

}  // namespace eppgate::server
