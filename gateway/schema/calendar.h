#pragma once

// XML Schema's dates, times and durations.

#include <compare>
#include <string_view>

#include "gateway/schema/lexical.h"

namespace eppgate::schema {

// For the syntaxes that are is_calendar.
bool has_calendar_syntax(std::string_view value, Syntax syntax);
// Both values have that syntax. Unordered where a missing time zone, or the length of a month, would decide.
std::partial_ordering calendar_order(std::string_view a, std::string_view b, Syntax syntax);

}  // namespace eppgate::schema
