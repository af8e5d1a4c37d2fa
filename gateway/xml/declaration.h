#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

namespace eppgate::xml {

struct Declaration {
  std::size_t size = 0;       // 0 if the document has none
  std::string_view encoding;  // a view of the document; empty if not stated
};

// Reads the XML declaration that `document` starts with. Empty if it is malformed or not version 1.0.
std::optional<Declaration> read_declaration(std::string_view document);

}  // namespace eppgate::xml
