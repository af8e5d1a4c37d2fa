#include "gateway/xml/text.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

namespace eppgate::xml {
namespace {

void append_with_plain_line_ends(std::string& out, std::string_view raw, bool in_attribute) {
  for (std::size_t i = 0; i < raw.size(); ++i) {
    char c = raw[i];
    if (c == '\r') {
      if (i + 1 < raw.size() && raw[i + 1] == '\n') continue;
      c = '\n';
    }
    out += in_attribute && is_space(c) ? ' ' : c;
  }
}

// Removes a construct from the front of `rest` and returns its inside.
std::string_view take(std::string_view& rest, std::string_view open, std::string_view close) {
  const std::size_t end = rest.find(close, open.size());
  const std::string_view inside = rest.substr(open.size(), end - open.size());
  rest.remove_prefix(end + close.size());
  return inside;
}

}  // namespace

void append_value(std::string& out, const Text& text, Spacing spacing) {
  const std::size_t from = out.size();
  std::string_view rest = text.raw;

  while (!rest.empty()) {
    if (rest[0] == '&') {
      const CodePoint reference = read_reference(rest);
      append_utf8(out, reference.value);
      rest.remove_prefix(reference.bytes);
    } else if (rest.starts_with("<![")) {
      append_with_plain_line_ends(out, take(rest, "<![CDATA[", "]]>"), false);
    } else if (rest.starts_with("<!")) {
      take(rest, "<!--", "-->");
    } else if (rest[0] == '<') {
      take(rest, "<?", "?>");
    } else {
      const std::string_view run(rest.begin(), std::ranges::find_if(rest, [](char c) { return c == '&' || c == '<'; }));
      append_with_plain_line_ends(out, run, text.in_attribute);
      rest.remove_prefix(run.size());
    }
  }
  normalise(out, from, spacing);
}

std::string value_of(const Text& text, Spacing spacing) {
  std::string value;
  append_value(value, text, spacing);
  return value;
}

void normalise(std::string& value, std::size_t from, Spacing spacing) {
  if (spacing == Spacing::preserve) return;
  const bool collapse = spacing == Spacing::collapse;
  std::size_t kept = from;
  for (std::size_t i = from; i < value.size(); ++i) {
    const char c = is_space(value[i]) ? ' ' : value[i];
    if (collapse && c == ' ' && (kept == from || value[kept - 1] == ' ')) continue;
    value[kept++] = c;
  }
  if (collapse && kept > from && value[kept - 1] == ' ') --kept;
  value.resize(kept);
}

std::string normalised(std::string value, Spacing spacing) {
  normalise(value, 0, spacing);
  return value;
}

CodePoint read_reference(std::string_view text) {
  static constexpr auto kPredefined = std::to_array<std::pair<std::string_view, char32_t>>(
      {{"&amp;", '&'}, {"&lt;", '<'}, {"&gt;", '>'}, {"&quot;", '"'}, {"&apos;", '\''}});
  for (const auto& [name, code] : kPredefined) {
    if (text.starts_with(name)) return {code, name.size()};
  }
  if (!text.starts_with("&#")) return {};
  const bool hex = text.starts_with("&#x");
  const char* end = text.data() + text.size();
  std::uint32_t code = 0;
  const auto [stop, error] = std::from_chars(text.data() + (hex ? 3 : 2), end, code, hex ? 16 : 10);
  if (error != std::errc{} || stop == end || *stop != ';' || !is_xml_char(code)) return {};
  return {code, static_cast<std::size_t>(stop + 1 - text.data())};
}

void append_escaped(std::string& out, std::string_view value) {
  for (const char c : value) {
    switch (c) {
      case '&':
        out += "&amp;";
        break;
      case '<':
        out += "&lt;";
        break;
      case '>':
        out += "&gt;";
        break;
      case '"':
        out += "&quot;";
        break;
      case '\r':
        out += "&#13;";
        break;
      default:
        out += c;
    }
  }
}

std::string escaped(std::string_view value) {
  std::string out;
  append_escaped(out, value);
  return out;
}

Position position_after(std::string_view text, Position start) {
  char previous = 0;
  for (const char c : text) {
    if (c == '\r' || (c == '\n' && previous != '\r')) {
      start = {start.line + 1, 1};
    } else if (c != '\n' && (c & 0xC0) != 0x80) {
      ++start.column;
    }
    previous = c;
  }
  return start;
}

}  // namespace eppgate::xml
