#include "gateway/server/lifecycle/report.h"

#include <algorithm>

#include "gateway/telemetry/families.h"

namespace eppgate::server {
namespace {

std::int64_t nanoseconds_of(core::WallTime time) { return core::Duration(time.time_since_epoch()).count(); }
core::WallTime time_of(const Json& nanoseconds) {
  return core::WallTime(core::Duration(nanoseconds.get<std::int64_t>()));
}

// Calls `visit` with the name and the member of each field but the time.
template <class Event, class Visit>
void for_each_field(Event& event, const Visit& visit) {
  visit("kind", event.kind);
  visit("registrar", event.registrar);
  visit("claimed_id", event.claimed_id);
  visit("is_proven", event.is_proven);
  visit("address", event.address);
  visit("port", event.port);
  visit("listener", event.listener);
  visit("session", event.session);
  visit("certificate", event.certificate);
  visit("subject", event.subject);
  visit("cause", event.cause);
  visit("reason", event.reason);
  visit("age_seconds", event.age_seconds);
  visit("commands", event.commands);
}

// Another release may have other labels or buckets.
bool fits(const telemetry::Family& family, const telemetry::Labels& labels, const std::vector<std::int64_t>& values) {
  const bool is_histogram = family.type == telemetry::Family::Type::histogram;
  return std::ranges::count(family.labels, false, &std::string_view::empty) == std::ssize(labels) &&
         values.size() == (is_histogram ? telemetry::Histogram().buckets.size() + 1 : 1);
}

}  // namespace

Json write_series(const telemetry::Totals& current, const telemetry::Totals& told) {
  Json changes = Json::array();
  for (const auto& [family, series] : current) {
    const auto before = told.find(family);
    for (const auto& [labels, values] : series) {
      const bool is_told =
          before != told.end() && before->second.contains(labels) && before->second.at(labels) == values;
      if (!is_told) changes.push_back(Json::array({std::string(family->name), labels, values}));
    }
  }
  return changes;
}

void read_series(const Json& series, telemetry::Totals& totals) {
  for (const Json& each : series) {
    const auto labels = each.at(1).get<telemetry::Labels>();
    const auto values = each.at(2).get<std::vector<std::int64_t>>();
    const auto* family =
        std::ranges::find(telemetry::kFamiliesOfAllProcesses, each.at(0).get<std::string>(), &telemetry::Family::name);
    if (family != telemetry::kFamiliesOfAllProcesses.end() && fits(**family, labels, values))
      totals[*family][labels] = values;
  }
}

Json write_hits(const HitCounts& current, const HitCounts& told) {
  Json changes = Json::array();
  for (const auto& [key, hits] : current) {
    const std::int64_t more = hits.count - (told.contains(key) ? told.at(key).count : 0);
    if (more <= 0) continue;
    changes.push_back(Json::array(
        {key.filter, key.registrar, key.is_shadow, more, nanoseconds_of(hits.last_at), hits.last_address.text()}));
  }
  return changes;
}

void read_hits(const Json& hits, telemetry::FilterHits& filter_hits) {
  for (const Json& each : hits) {
    const auto address = config::Address::parse(each.at(5).get<std::string>());
    filter_hits.add({each.at(0), each.at(1), each.at(2)},
                    {each.at(3), time_of(each.at(4)), address.value_or(config::Address{})});
  }
}

Json write_events(const std::vector<telemetry::ConnectionEvent>& events) {
  Json written = Json::array();
  for (const telemetry::ConnectionEvent& event : events) {
    Json fields{{"time", nanoseconds_of(event.time)}};
    for_each_field(event, [&](const char* name, const auto& value) { fields[name] = value; });
    written.push_back(std::move(fields));
  }
  return written;
}

void read_events(const Json& events, telemetry::History& history) {
  for (const Json& fields : events) {
    telemetry::ConnectionEvent event{.time = time_of(fields.at("time"))};
    for_each_field(event, [&](const char* name, auto& value) { value = fields.value(name, value); });
    history.add(std::move(event));
  }
}

}  // namespace eppgate::server
