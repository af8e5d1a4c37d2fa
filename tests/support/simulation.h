#pragma once

#include <cstdint>
#include <map>
#include <stdexcept>
#include <string>

namespace eppgate::test {

// How often each kind of thing happened, to show that the runs reach them.
using Coverage = std::map<std::string, std::size_t>;

inline void require(bool holds, const char* promise, const std::string& detail = {}) {
  if (!holds) throw std::runtime_error(std::string(promise) + ": " + detail);
}

// Drives the gateway with unruly clients and failing backends, checking the promises after every step and that
// nothing is left at the end. Returns the first breach, or nothing. The seed decides everything.
std::string simulate(std::uint64_t seed, Coverage& coverage);
// Runs that seed without a mirror and with an unreliable one. Clients must get the same bytes at the same times.
std::string simulate_mirror(std::uint64_t seed, Coverage& coverage);
// Likewise for what the gateway must do: orderly clients, and a slow, capped registry on which one thing goes wrong.
std::string simulate_service(std::uint64_t seed, Coverage& coverage);

}  // namespace eppgate::test
