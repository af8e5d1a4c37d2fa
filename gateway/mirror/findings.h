#pragma once

#include "gateway/mirror/comparison.h"
#include "gateway/mirror/copy.h"
#include "gateway/telemetry/percentiles.h"

namespace eppgate::mirror {

// What one mirror's comparisons have shown.
struct Findings {
  static constexpr std::size_t kMaxGroups = 1000;
  static constexpr std::size_t kLongestPath = 500;

  using Command = std::pair<epp::Object, epp::Verb>;

  struct Latency {
    telemetry::Percentiles primary;
    telemetry::Percentiles mirror;
  };

  // With the latest example.
  struct Group {
    std::uint64_t count = 0;
    Difference difference;
    std::string registrar;
    std::string transaction;
    std::string name;  // masked
    core::WallTime time;
  };

  void add(const Rule& rule, const Copy& copy, core::Duration mirror_time, std::vector<Difference> differences,
           core::WallTime now);

  std::map<Command, Latency> latencies;
  std::map<std::pair<Command, std::string>, Group> groups;  // by command and path
  std::uint64_t ungrouped = 0;                              // differences for which there was no room
};

}  // namespace eppgate::mirror
