#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "gateway/xml/characters.h"

namespace eppgate::xml {

// Character data or an attribute value as written: references, CDATA and comments are still inside.
struct Text {
  std::string_view raw;
  bool literal = true;  // no reference, CDATA section, comment or processing instruction
  bool blank = true;    // literal, and nothing but blank space
  bool spaced = false;  // may hold blank space
  bool in_attribute = false;
};

// XML Schema's three treatments of blank space.
enum class Spacing : std::uint8_t { preserve, replace, collapse };

// Appends the value that a parser would report. The text must have passed the scanner.
void append_value(std::string& out, const Text& text, Spacing spacing);

// The same value, as a view of the document where possible and otherwise of `scratch`.
inline std::string_view value_of(const Text& text, Spacing spacing, std::string& scratch) {
  if (text.literal && !text.spaced) return text.raw;
  scratch.clear();
  append_value(scratch, text, spacing);
  return scratch;
}

std::string value_of(const Text& text, Spacing spacing);

// Applies `spacing` to the part of `value` that starts at `from`.
void normalise(std::string& value, std::size_t from, Spacing spacing);
std::string normalised(std::string value, Spacing spacing);

// Reads the reference that `text` starts with; `bytes` is 0 unless it is predefined or a legal character.
CodePoint read_reference(std::string_view text);

// Escapes `value` for character data or a double-quoted attribute.
void append_escaped(std::string& out, std::string_view value);
std::string escaped(std::string_view value);

struct Position {
  std::size_t line = 1;
  std::size_t column = 1;  // in characters
};

// Where one stands after reading `text` from `start`.
Position position_after(std::string_view text, Position start = {});

}  // namespace eppgate::xml
