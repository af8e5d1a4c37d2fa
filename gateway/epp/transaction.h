#pragma once

// Client transaction ids of our own.

#include <string>
#include <string_view>

#include "gateway/core/secret.h"

namespace eppgate::epp {

// One that no gateway has used before. It starts as `model` does, so that a search of a registry's log finds both.
std::string fresh_transaction(std::string_view model = "eppgate");
// `command` is UTF-8 and has a clTRID.
core::Secret with_transaction(std::string_view command, std::string_view fresh);
// Puts `original` where the reply echoes `fresh`.
void restore_transaction(std::string& reply, std::string_view fresh, std::string_view original);

}  // namespace eppgate::epp
