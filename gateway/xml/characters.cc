#include "gateway/xml/characters.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

namespace eppgate::xml {

bool is_xml_char(char32_t code) {
  if (code < 0x20) return code == '\t' || code == '\n' || code == '\r';
  return code <= 0xD7FF || (code >= 0xE000 && code <= 0xFFFD) || (code >= 0x10000 && code <= 0x10FFFF);
}

bool is_name_start(char32_t code) {
  if (code < 0x80) return is_letter(static_cast<char>(code)) || code == '_';
  static constexpr auto kRanges = std::to_array<std::pair<char32_t, char32_t>>({{0xC0, 0xD6},
                                                                                {0xD8, 0xF6},
                                                                                {0xF8, 0x2FF},
                                                                                {0x370, 0x37D},
                                                                                {0x37F, 0x1FFF},
                                                                                {0x200C, 0x200D},
                                                                                {0x2070, 0x218F},
                                                                                {0x2C00, 0x2FEF},
                                                                                {0x3001, 0xD7FF},
                                                                                {0xF900, 0xFDCF},
                                                                                {0xFDF0, 0xFFFD},
                                                                                {0x10000, 0xEFFFF}});
  return std::ranges::any_of(kRanges, [code](auto range) { return code >= range.first && code <= range.second; });
}

bool is_name_char(char32_t code) {
  return is_name_start(code) || code == '-' || code == '.' || (code >= '0' && code <= '9') || code == 0xB7 ||
         (code >= 0x300 && code <= 0x36F) || code == 0x203F || code == 0x2040;
}

CodePoint first_code_point(std::string_view utf8) {
  if (utf8.empty()) return {};
  const auto lead = static_cast<unsigned char>(utf8[0]);
  if (lead < 0x80) return {lead, 1};
  const std::size_t bytes = 2U + (lead >= 0xE0 ? 1U : 0U) + (lead >= 0xF0 ? 1U : 0U);
  if (lead < 0xC2 || lead > 0xF4 || utf8.size() < bytes) return {};
  char32_t code = lead & (0x7FU >> bytes);
  for (std::size_t i = 1; i < bytes; ++i) {
    const auto next = static_cast<unsigned char>(utf8[i]);
    if ((next & 0xC0) != 0x80) return {};
    code = code << 6 | (next & 0x3FU);
  }
  static constexpr std::array<char32_t, 5> kSmallest{0, 0, 0x80, 0x800, 0x10000};
  if (code < kSmallest[bytes] || code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF)) return {};
  return {code, bytes};
}

void append_utf8(std::string& out, char32_t code) {
  if (code < 0x80) {
    out += static_cast<char>(code);
    return;
  }
  unsigned tail = 1U + (code >= 0x800 ? 1U : 0U) + (code >= 0x10000 ? 1U : 0U);
  out += static_cast<char>(0xFF80U >> tail | code >> (6 * tail));
  while (tail-- > 0) out += static_cast<char>(0x80 | (code >> (6 * tail) & 0x3F));
}

std::size_t count_code_points(std::string_view utf8) {
  constexpr std::uint64_t kHighBits = 0x8080808080808080U;
  std::size_t ascii = 0;
  for (std::uint64_t word = 0; ascii + sizeof word <= utf8.size(); ascii += sizeof word) {
    std::memcpy(&word, utf8.data() + ascii, sizeof word);
    if ((word & kHighBits) != 0) break;
  }
  const auto starts_one = [](char c) { return (c & 0xC0) != 0x80; };
  return ascii + static_cast<std::size_t>(std::ranges::count_if(utf8.substr(ascii), starts_one));
}

bool equal_ignoring_case(std::string_view a, std::string_view b) {
  return std::ranges::equal(a, b, [](char x, char y) { return to_lower(x) == to_lower(y); });
}

bool is_among(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

}  // namespace eppgate::xml
