#pragma once

// An operator's drains and pauses pass to a new binary, or an upgrade would send traffic to a backend in maintenance.

#include <string>

#include "gateway/upstream/pools/topology.h"

namespace eppgate::server {

// An entry for the new process's environment.
std::string holds_environment_entry(const upstream::Topology& topology);

// What the predecessor left, if there is one. Call it before any thread starts.
std::string inherited_holds();
// Passes over pools and backends that `topology` lacks.
void restore_holds(const std::string& holds, const upstream::Topology& topology);

}  // namespace eppgate::server
