#pragma once

// What a grammar says of elements and attributes, whether or not they stand in a valid order.

#include "gateway/schema/grammar.h"

namespace eppgate::schema {

// `parent` is null for the root. Null if the grammar has no such element there.
const Element* declaration_of(const Grammar& grammar, const Type* parent, std::string_view uri, std::string_view name);
// Of one without a namespace. Null if the type has none.
const Attribute* declaration_of(const Type& type, std::string_view attribute);

}  // namespace eppgate::schema
