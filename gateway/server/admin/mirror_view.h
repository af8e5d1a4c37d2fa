#pragma once

#include "gateway/mirror/findings.h"
#include "gateway/server/json.h"

namespace eppgate::server {

// One mirror as ctl shows it. `totals` has the metric of comparisons, and the backlogs of older processes.
Json view_mirror(const upstream::Pool& pool, const mirror::Findings& findings, const telemetry::Totals& totals);

}  // namespace eppgate::server
