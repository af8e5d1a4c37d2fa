#pragma once

#include <string>

#include <nlohmann/json.hpp>

namespace eppgate::server {

using Json = nlohmann::ordered_json;

// Bytes that are not UTF-8 are replaced.
inline std::string line_of(const Json& value) {
  return value.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace eppgate::server
