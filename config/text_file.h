#pragma once

#include <string>
#include <string_view>

#include "config/node.h"

namespace eppgate::config {

// The bytes of a file. Throws Error at the place that names it.
std::string read_bytes(const File& file);

// A text as editors save it (UTF-8 or UTF-16, a byte-order mark, any line ends) as UTF-8 with LF.
// Throws Error, with a line of `name`, for other encodings.
std::string decode_text(std::string_view bytes, const std::string& name);

std::string read_text(const File& file);

// Without blank space, no-break spaces included, at either end.
std::string_view trimmed(std::string_view text);

}  // namespace eppgate::config
