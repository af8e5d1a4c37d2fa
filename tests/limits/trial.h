#pragma once

#include <cstdint>
#include <string>

#include "tests/limits/redis_server.h"
#include "tests/support/simulation.h"

namespace eppgate::test {

// Gives the real limits and the model the same random policy, commands, results, reloads and resets. With `redis`, on a
// fleet of one or two gateways. Returns the story up to their first difference, or nothing.
std::string compare_limits(std::uint64_t seed, RedisServer* redis, Coverage& coverage);

}  // namespace eppgate::test
