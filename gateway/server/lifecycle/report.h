#pragma once

// What an old process tells its successor of its work. Each pair of functions writes and reads one part.

#include "gateway/server/json.h"
#include "gateway/telemetry/filter_hits.h"
#include "gateway/telemetry/history.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::server {

using HitCounts = std::map<telemetry::FilterHits::Key, telemetry::FilterHits::Hits>;

// The series that differ from those `told` before.
Json write_series(const telemetry::Totals& current, const telemetry::Totals& told);
void read_series(const Json& series, telemetry::Totals& totals);

Json write_hits(const HitCounts& current, const HitCounts& told);
void read_hits(const Json& hits, telemetry::FilterHits& filter_hits);

Json write_events(const std::vector<telemetry::ConnectionEvent>& events);
void read_events(const Json& events, telemetry::History& history);

}  // namespace eppgate::server
