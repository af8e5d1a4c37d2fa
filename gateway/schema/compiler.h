#pragma once

#include <memory>

#include "gateway/schema/grammar.h"
#include "gateway/schema/model.h"

namespace eppgate::schema {

// A namespace in `loaded` replaces the one in `built_in`. Throws LoadError.
std::shared_ptr<const Grammar> compile(const Model& built_in, const Model& loaded);

}  // namespace eppgate::schema
