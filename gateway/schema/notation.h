#pragma once

#include <span>
#include <string_view>

#include "gateway/schema/model.h"

namespace eppgate::schema {

struct EmbeddedFile {
  std::string_view name;
  std::string_view text;
};

// Reads files in the notation that grammars/README.md describes. Throws LoadError.
Model read_notation(std::span<const EmbeddedFile> files);

// The contents of grammars/, which the build embeds.
std::span<const EmbeddedFile> built_in_files();

}  // namespace eppgate::schema
