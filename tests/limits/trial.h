#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "tests/limits/redis_server.h"

namespace eppgate::test {

// How often each kind of thing happened, to show that the runs reach them.
using Coverage = std::map<std::string, std::size_t>;

// Gives the real limits and the model the same random policy, commands, results, reloads and resets. With `redis`, on a
// fleet of one or two gateways. Returns the story up to their first difference, or nothing.
std::string compare_limits(std::uint64_t seed, RedisServer* redis, Coverage& coverage);

}  // namespace eppgate::test
