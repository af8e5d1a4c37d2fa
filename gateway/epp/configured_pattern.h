#pragma once

#include "config/node.h"
#include "gateway/schema/pattern.h"

namespace eppgate::epp {

// Throws config::Error.
inline schema::Pattern read_pattern(const config::Node& node) {
  const config::Position& at = node.position();
  try {
    return {node.text(), {at.file, static_cast<std::size_t>(at.line), static_cast<std::size_t>(at.column)}};
  } catch (const schema::LoadError& error) {
    throw config::Error(error.what());
  }
}

}  // namespace eppgate::epp
