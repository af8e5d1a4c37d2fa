#pragma once

#include "gateway/telemetry/metrics.h"

namespace eppgate::server {

class Gateway;

// Both add series that no worker keeps: how things stand now, and what is counted for all workers together.
void add_current_state(const Gateway& gateway, telemetry::Totals& totals);
void add_shared_counts(const Gateway& gateway, telemetry::Totals& totals, telemetry::Families families);

}  // namespace eppgate::server
