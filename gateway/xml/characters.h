#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <string>
#include <string_view>

namespace eppgate::xml {

constexpr bool is_space(char c) { return c == ' ' || c == '\n' || c == '\t' || c == '\r'; }
constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }
constexpr bool is_letter(char c) { return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; }
constexpr bool is_hex_digit(char c) { return is_digit(c) || ((c | 0x20) >= 'a' && (c | 0x20) <= 'f'); }
constexpr bool is_ascii(char c) { return static_cast<unsigned char>(c) < 0x80; }
constexpr char to_lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c | 0x20) : c; }

// The productions Char, NameStartChar and NameChar of XML 1.0, the last two without the colon.
bool is_xml_char(char32_t code);
bool is_name_start(char32_t code);
bool is_name_char(char32_t code);

struct CodePoint {
  char32_t value = 0;
  std::size_t bytes = 0;  // 0 if the input is not UTF-8
};

CodePoint first_code_point(std::string_view utf8);
void append_utf8(std::string& out, char32_t code);
std::size_t count_code_points(std::string_view utf8);
bool equal_ignoring_case(std::string_view a, std::string_view b);
bool is_among(std::string_view word, std::initializer_list<std::string_view> words);

// Equality without a call to memcmp, which costs more than the comparison for names this short.
[[gnu::always_inline]] inline bool same(std::string_view a, std::string_view b) {
  const std::size_t size = a.size();
  if (size != b.size()) return false;
  const auto differ = [&]<class Word>(Word left, std::size_t at) {
    Word right;
    std::memcpy(&left, a.data() + at, sizeof left);
    std::memcpy(&right, b.data() + at, sizeof right);
    return left ^ right;
  };
  if (size >= 8) {
    std::uint64_t difference = differ(std::uint64_t{}, size - 8);
    for (std::size_t at = 0; at + 8 < size; at += 8) difference |= differ(std::uint64_t{}, at);
    return difference == 0;
  }
  if (size >= 4) return (differ(std::uint32_t{}, 0) | differ(std::uint32_t{}, size - 4)) == 0;
  return size == 0 || (a[0] == b[0] && a[size / 2] == b[size / 2] && a[size - 1] == b[size - 1]);
}

}  // namespace eppgate::xml
