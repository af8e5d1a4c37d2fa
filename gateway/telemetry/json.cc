#include "gateway/telemetry/json.h"

#include <algorithm>

#include <fmt/core.h>

namespace eppgate::telemetry {
namespace {

// The length of the printable character that `text` starts with, or 0.
std::size_t printable_length(std::string_view text) {
  const auto byte = [text](std::size_t at) -> unsigned {
    return at < text.size() ? static_cast<unsigned char>(text[at]) : 0;
  };
  const unsigned lead = byte(0);
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7F ? 1 : 0;
  if (lead < 0xC2 || lead > 0xF4) return 0;
  const std::size_t length = 2U + (lead >= 0xE0 ? 1U : 0U) + (lead >= 0xF0 ? 1U : 0U);
  for (std::size_t i = 1; i < length; ++i) {
    if ((byte(i) & 0xC0) != 0x80) return 0;
  }
  const unsigned start = lead << 8 | byte(1);
  const bool excluded = start < 0xC2A0 || (start >= 0xE080 && start < 0xE0A0) || (start >= 0xEDA0 && start < 0xEE00) ||
                        (start >= 0xF080 && start < 0xF090) || start >= 0xF490;
  return excluded ? 0 : length;
}

void append_escaped(std::string& out, std::string_view text, bool json) {
  while (!text.empty()) {
    const auto* special =
        std::ranges::find_if(text, [](char c) { return c < ' ' || c > '~' || c == '"' || c == '\\'; });
    out.append(text.begin(), special);
    text = {special, text.end()};
    if (text.empty()) break;
    const std::size_t length = printable_length(text);
    if (length == 0) {
      out += text[0] == '\n' ? "\\n" : fmt::format("\\u{:04x}", static_cast<unsigned char>(text[0]));
    } else {
      if (json && length == 1) out += '\\';
      out += text.substr(0, length);
    }
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
}

}  // namespace

void append_json_string(std::string& out, std::string_view text) {
  out += '"';
  append_escaped(out, text, true);
  out += '"';
}

void append_printable(std::string& out, std::string_view text) { append_escaped(out, text, false); }

}  // namespace eppgate::telemetry
