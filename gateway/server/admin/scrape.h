#pragma once

#include "gateway/server/gateway.h"

namespace eppgate::server {

// Both add series that no worker keeps: how things stand now, and what is counted for all workers together.
void add_current_state(const Gateway& gateway, telemetry::Totals& totals);
void add_shared_counts(const Gateway& gateway, telemetry::Totals& totals, telemetry::Families families);

}  // namespace eppgate::server
