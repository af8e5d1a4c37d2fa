#pragma once

#include <cstdint>
#include <string_view>

#include "gateway/epp/names.h"
#include "gateway/schema/grammar.h"

namespace eppgate::epp {

enum class Validation : std::uint8_t { known, strict, well_formed };

struct ReadOptions {
  const schema::Grammar* grammar = nullptr;
  Validation validation = Validation::known;
  std::string_view envelope = kEppUri;
  bool allow_server_frames = false;
};

}  // namespace eppgate::epp
