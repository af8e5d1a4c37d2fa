#pragma once

// A run in words.

#include "tests/simulation/history.h"

namespace eppgate::simulation {

std::string describe(const Command& command);
std::string describe_outcome(const Command& command);
std::string describe(const Arrival& arrival);
// The scenario, and then all that happened in the order of time. Probes that went well are left out.
std::string trace_of(const Scenario& scenario, const History& history);

}  // namespace eppgate::simulation
