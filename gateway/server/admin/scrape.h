#pragma once

#include "gateway/server/gateway.h"

namespace eppgate::server {

// Adds the series that nobody counts, since they can be read off at any time. From any thread.
void add_current_state(const Gateway& gateway, const session::SharedState& shared, telemetry::Totals& totals);

}  // namespace eppgate::server
