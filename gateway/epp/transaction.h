#pragma once

// Client transaction ids of our own.

#include <string>
#include <string_view>

#include "gateway/core/secret.h"

namespace eppgate::epp {

// One that no gateway has used before. It starts as `model` does, so that a search of a registry's log finds both.
std::string fresh_transaction(std::string_view model = "eppgate");
// The same, but its new part comes first, so that it stays distinct if a registry cuts it short.
void write_distinct_transaction(std::string& out, std::string_view model);
// For a well-formed UTF-8 frame without a valid clTRID: whether with_transaction() can give it one.
bool can_add_transaction(std::string_view command);
// `command` is UTF-8, and has a clTRID or can be given one.
core::Secret with_transaction(std::string_view command, std::string_view fresh);
// The same into `out`, and faster, for a command other than a login, whose clTRID is `own`.
void write_with_transaction(std::string& out, std::string_view command, std::string_view own, std::string_view fresh);
// Puts `original` where the reply echoes `fresh`. If that is empty, the element goes.
void restore_transaction(std::string& reply, std::string_view fresh, std::string_view original);

}  // namespace eppgate::epp
