#pragma once

#include <string>

#include "gateway/schema/model.h"
#include "gateway/schema/xsd_document.h"

namespace eppgate::schema {

// Adds the definitions of one <schema> element to `module`, whose namespace is `uri`. Imports and includes
// are the caller's business. Throws LoadError for every construct that is not supported.
void read_xsd(const XsdNode& schema, const std::string& uri, Module& module);

}  // namespace eppgate::schema
