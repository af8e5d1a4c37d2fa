#pragma once

#include <string>
#include <string_view>

#include "gateway/schema/model.h"

namespace eppgate::schema {

// Both take their construct from the start of an XML Schema pattern, and return it as RE2 writes it. They throw
// LoadError.
std::string take_character_class(std::string_view& pattern, const Origin& origin);
std::string take_escape(std::string_view& pattern, const Origin& origin);

}  // namespace eppgate::schema
