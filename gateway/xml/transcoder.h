#pragma once

#include <string>
#include <string_view>

#include "gateway/xml/text.h"

namespace eppgate::xml {

struct Transcoded {
  std::string_view text;   // after an error, what could be read before it
  std::string_view error;  // empty on success
  Position start;          // where `text` began in the input

  [[nodiscard]] Position position(std::size_t offset) const { return position_after(text.substr(0, offset), start); }
};

// Turns a document as people send it into UTF-8 with no byte-order mark and nothing before its declaration.
// Reads UTF-8, UTF-16, US-ASCII, ISO-8859-1 and windows-1252. The result views `bytes` where they needed no
// change, and otherwise `buffer`.
Transcoded to_utf8(std::string_view bytes, std::string& buffer);

// Makes the edited document that starts at `from` declare UTF-8, if it declares US-ASCII and has outgrown that.
void widen_declared_ascii(std::string& text, std::size_t from = 0);

}  // namespace eppgate::xml
