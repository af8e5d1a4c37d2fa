#include "gateway/xml/transcoder.h"

#include <algorithm>
#include <array>
#include <initializer_list>

#include "gateway/xml/declaration.h"

namespace eppgate::xml {
namespace {

using namespace std::string_view_literals;

bool is_one_of(std::string_view name, std::initializer_list<std::string_view> names) {
  return std::ranges::any_of(names, [name](auto known) { return equal_ignoring_case(name, known); });
}

bool names_ascii(std::string_view encoding) { return is_one_of(encoding, {"US-ASCII", "ASCII"}); }

bool append_utf16(std::string& out, std::string_view bytes, bool big_endian) {
  const auto take_unit = [&]() -> char32_t {
    const unsigned high = static_cast<unsigned char>(bytes[big_endian ? 0 : 1]);
    const unsigned low = static_cast<unsigned char>(bytes[big_endian ? 1 : 0]);
    bytes.remove_prefix(2);
    return high << 8 | low;
  };
  while (bytes.size() >= 2) {
    char32_t code = take_unit();
    if (code >= 0xD800 && code <= 0xDFFF) {
      const char32_t second = code < 0xDC00 && bytes.size() >= 2 ? take_unit() : 0;
      if (second < 0xDC00 || second > 0xDFFF) return false;
      code = 0x10000 + ((code - 0xD800) << 10) + (second - 0xDC00);
    }
    append_utf8(out, code);
  }
  return bytes.empty();
}

bool append_single_bytes(std::string& out, std::string_view bytes, bool windows) {
  static constexpr std::array<char32_t, 32> kWindows1252{
      0x20AC, 0,      0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021, 0x02C6, 0x2030, 0x0160,
      0x2039, 0x0152, 0,      0x017D, 0,      0,      0x2018, 0x2019, 0x201C, 0x201D, 0x2022,
      0x2013, 0x2014, 0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0,      0x017E, 0x0178};
  for (const char c : bytes) {
    char32_t code = static_cast<unsigned char>(c);
    if (windows && code >= 0x80 && code < 0xA0) {
      code = kWindows1252[code - 0x80];
      if (code == 0) return false;
    }
    append_utf8(out, code);
  }
  return true;
}

Transcoded without_leading_space(std::string_view text) {
  const std::string_view space(text.begin(), std::ranges::find_if_not(text, is_space));
  if (space.empty() || !text.substr(space.size()).starts_with("<?xml")) return {text, {}, {}};
  return {text.substr(space.size()), {}, position_after(space)};
}

// `buffer` is UTF-8 by now; makes its declaration say so.
Transcoded relabelled(std::string& buffer, std::string_view error, Position start) {
  const auto declaration = read_declaration(buffer);
  if (declaration && !declaration->encoding.empty()) {
    buffer.replace(static_cast<std::size_t>(declaration->encoding.data() - buffer.data()), declaration->encoding.size(),
                   "UTF-8");
  }
  return {buffer, error, start};
}

Transcoded from_utf16(std::string_view bytes, bool big_endian, std::string& buffer) {
  if (bytes.starts_with(big_endian ? "\xFE\xFF" : "\xFF\xFE")) bytes.remove_prefix(2);
  buffer.clear();
  const bool whole = append_utf16(buffer, bytes, big_endian);
  const Transcoded trimmed = without_leading_space(buffer);
  buffer.erase(0, buffer.size() - trimmed.text.size());
  return relabelled(buffer, whole ? "" : "the document starts as UTF-16, but these bytes are not UTF-16",
                    trimmed.start);
}

Transcoded from_declared(Transcoded input, std::string_view encoding, std::string& buffer) {
  const auto refuse = [&](const char* at, std::string_view why) {
    return Transcoded{{input.text.data(), at}, why, input.start};
  };
  if (names_ascii(encoding)) {
    const auto* other = std::ranges::find_if_not(input.text, is_ascii);
    return other == input.text.end() ? input : refuse(other, "this byte is not in the declared encoding, US-ASCII");
  }
  if (is_one_of(encoding, {"UTF-16", "UTF-16LE", "UTF-16BE"})) {
    return refuse(encoding.data(), "the declared encoding is UTF-16, but the bytes are not; declare UTF-8");
  }
  const bool windows = is_one_of(encoding, {"windows-1252", "cp1252"});
  if (!windows && !is_one_of(encoding, {"ISO-8859-1", "ISO_8859-1", "ISO8859-1", "latin1", "latin-1"})) {
    return refuse(encoding.data(), "unsupported encoding; use UTF-8, UTF-16, ISO-8859-1 or windows-1252");
  }
  buffer.clear();
  const bool whole = append_single_bytes(buffer, input.text, windows);
  return relabelled(buffer, whole ? "" : "this byte is not in the declared encoding, windows-1252", input.start);
}

}  // namespace

void widen_declared_ascii(std::string& text, std::size_t from) {
  const std::string_view document = std::string_view(text).substr(from);
  const auto declaration = read_declaration(document);
  if (!declaration || !names_ascii(declaration->encoding) || std::ranges::all_of(document, is_ascii)) return;
  const std::string_view encoding = declaration->encoding;
  text.replace(static_cast<std::size_t>(encoding.data() - text.data()), encoding.size(), "UTF-8");
}

Transcoded to_utf8(std::string_view bytes, std::string& buffer) {
  if (bytes.starts_with(R"(<?xml version="1.0" encoding="UTF-8")")) return {bytes, {}, {}};
  if (bytes.size() >= 2 && (bytes[0] == 0) != (bytes[1] == 0)) return from_utf16(bytes, bytes[0] == 0, buffer);
  if (bytes.starts_with("\xFF\xFE\0\0"sv) || bytes.starts_with("\0\0"sv)) {
    return {{}, "the document starts like UTF-32, which is not supported; use UTF-8", {}};
  }
  if (bytes.starts_with("\xFE\xFF") || bytes.starts_with("\xFF\xFE")) {
    return from_utf16(bytes, bytes[0] == '\xFE', buffer);
  }
  const bool marked = bytes.starts_with("\xEF\xBB\xBF");
  const Transcoded input = without_leading_space(bytes.substr(marked ? 3 : 0));
  const auto declaration = read_declaration(input.text);
  // The scanner reports a malformed declaration, and bytes that are not UTF-8.
  if (!declaration || is_one_of(declaration->encoding, {"", "UTF-8", "UTF8"})) return input;
  if (marked && !std::ranges::all_of(input.text, is_ascii)) {
    return {{}, "the byte-order mark says UTF-8, but another encoding is declared", input.start};
  }
  return from_declared(input, declaration->encoding, buffer);
}

}  // namespace eppgate::xml
