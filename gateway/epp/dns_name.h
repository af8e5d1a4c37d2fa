#pragma once

#include <string>
#include <string_view>

namespace eppgate::epp {

// A name as routes and limits compare it: lower case, A-labels, no trailing dots. A label that IDNA refuses is
// left as it is. The result views `name` or `buffer`.
std::string_view canonical_name(std::string_view name, std::string& buffer);
std::string canonical_name(std::string_view name);

bool has_final_dot(std::string_view name);

// Whether a canonical name has only labels of 1 to 63 letters, digits and inner hyphens, with valid A-labels.
bool is_host_name(std::string_view canonical);

// With U-labels in place of A-labels.
std::string unicode_name(std::string_view name);

// Whether `name` is `suffix` or lies below it. Both are canonical.
inline bool is_under(std::string_view name, std::string_view suffix) {
  return name.ends_with(suffix) && (name.size() == suffix.size() || name[name.size() - suffix.size() - 1] == '.');
}

// The name without its first label; empty after the last.
inline std::string_view parent_of(std::string_view name) {
  const std::size_t dot = name.find('.');
  return dot == std::string_view::npos ? std::string_view() : name.substr(dot + 1);
}

}  // namespace eppgate::epp
