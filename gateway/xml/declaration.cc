#include "gateway/xml/declaration.h"

#include <algorithm>

#include "gateway/xml/characters.h"

namespace eppgate::xml {
namespace {

bool skip_space(std::string_view& rest) {
  const std::size_t before = rest.size();
  rest = {std::ranges::find_if_not(rest, is_space), rest.end()};
  return rest.size() != before;
}

bool skip(std::string_view& rest, std::string_view word) {
  if (!rest.starts_with(word)) return false;
  rest.remove_prefix(word.size());
  return true;
}

// Removes ` name="value"` if it comes next.
std::optional<std::string_view> take_field(std::string_view& text, std::string_view name) {
  std::string_view rest = text;
  if (!skip_space(rest) || !skip(rest, name)) return {};
  skip_space(rest);
  if (!skip(rest, "=")) return {};
  skip_space(rest);
  if (!rest.starts_with('"') && !rest.starts_with('\'')) return {};
  const std::size_t close = rest.find(rest[0], 1);
  if (close == std::string_view::npos) return {};
  text = rest.substr(close + 1);
  return rest.substr(1, close - 1);
}

bool is_encoding_name(std::string_view name) {
  return !name.empty() && is_letter(name[0]) && std::ranges::all_of(name, [](char c) {
    return is_letter(c) || is_digit(c) || c == '.' || c == '_' || c == '-';
  });
}

}  // namespace

std::optional<Declaration> read_declaration(std::string_view document) {
  Declaration declaration;
  std::string_view rest = document;
  if (skip(rest, R"(<?xml version="1.0" encoding="UTF-8")")) {  // nearly every client's spelling
    declaration.encoding = {rest.data() - 6, 5};
    if (skip(rest, "?>") || skip(rest, R"( standalone="no"?>)")) {
      declaration.size = document.size() - rest.size();
      return declaration;
    }
  } else {
    if (!skip(rest, "<?xml") || rest.empty() || !is_space(rest[0])) return declaration;
    if (take_field(rest, "version") != "1.0") return {};
    if (const auto encoding = take_field(rest, "encoding")) {
      if (!is_encoding_name(*encoding)) return {};
      declaration.encoding = *encoding;
    }
  }
  const auto standalone = take_field(rest, "standalone");
  if (standalone && standalone != "yes" && standalone != "no") return {};
  skip_space(rest);
  if (!skip(rest, "?>")) return {};
  declaration.size = document.size() - rest.size();
  return declaration;
}

}  // namespace eppgate::xml
