#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace eppgate::test {

// How often each kind of thing happened, to show that the runs reach them.
using Coverage = std::map<std::string, std::size_t>;

// Drives the gateway with unruly clients and failing backends, checking the promises after every step and that
// nothing is left at the end. Returns the first breach, or nothing. The seed decides everything.
std::string simulate(std::uint64_t seed, Coverage& coverage);

}  // namespace eppgate::test
