#pragma once

#include "config/node.h"
#include "gateway/schema/pattern.h"

namespace eppgate::epp {

// Throws config::Error.
schema::Pattern read_pattern(const config::Node& node);
// For one that sees only DNS names, which it gets as A-labels in lower case and without a final dot.
void warn_of_unusual_name_spelling(const config::Node& pattern);

}  // namespace eppgate::epp
