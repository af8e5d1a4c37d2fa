#include "gateway/epp/configured_pattern.h"

#include <algorithm>

namespace eppgate::epp {
namespace {

// The pattern with each character class and each escape as one '_'.
std::string without_classes(std::string_view pattern) {
  std::string plain;
  int depth = 0;
  for (std::size_t i = 0; i < pattern.size(); ++i) {
    const char c = pattern[i];
    if (depth == 0) plain += c == '\\' || c == '[' ? '_' : c;
    if (c == '[') ++depth;
    if (c == ']' && depth > 0) --depth;
    if (c != '\\') continue;
    ++i;
    const bool is_category = pattern.substr(i).starts_with("p{") || pattern.substr(i).starts_with("P{");
    if (is_category) i = std::min(pattern.find('}', i), pattern.size());
  }
  return plain;
}

bool has_anchor(std::string_view pattern) {
  const std::string plain = '(' + without_classes(pattern) + ')';
  return std::ranges::any_of(std::array{"(^", "|^", "$)", "$|"},
                             [&](const char* anchor) { return plain.find(anchor) != std::string::npos; });
}

}  // namespace

schema::Pattern read_pattern(const config::Node& node) {
  if (has_anchor(node.text())) {
    node.warn("^ and $ are ordinary characters in the pattern '" + node.text() +
              "'; leave them out, since a pattern always covers the whole value");
  }
  const config::Position& at = node.position();
  try {
    return {node.text(), {at.file, static_cast<std::size_t>(at.line), static_cast<std::size_t>(at.column)}};
  } catch (const schema::LoadError& error) {
    throw config::Error(error.what());
  }
}

void warn_of_unusual_name_spelling(const config::Node& pattern) {
  const auto is_unusual = [](unsigned char c) { return (c >= 'A' && c <= 'Z') || c >= 0x80; };
  if (std::ranges::any_of(without_classes(pattern.text()), is_unusual))
    pattern.warn("names are matched as A-labels in lower case, so capitals and other scripts in '" + pattern.text() +
                 "' match nothing");
}

}  // namespace eppgate::epp
