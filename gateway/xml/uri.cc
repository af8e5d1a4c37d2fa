#include "gateway/xml/uri.h"

#include <algorithm>
#include <array>
#include <cstdint>

#include "gateway/xml/characters.h"

namespace eppgate::xml {
namespace {

enum Kind : std::uint8_t { plain = 1, escapable = 2, colon = 4, at_sign = 8, slash = 16, query = 32, bracket = 64 };

constexpr auto kKinds = [] {
  std::array<std::uint8_t, 256> kinds{};
  for (std::size_t i = 0; i < kinds.size(); ++i) {
    const auto c = static_cast<char>(i);
    const auto among = [c](std::string_view set) { return set.find(c) != std::string_view::npos; };
    if (is_letter(c) || is_digit(c) || among("-._~!$&'()*+,;=")) kinds[i] = plain;
    if (i <= ' ' || i >= 0x7F || among("<>\"{}|\\^`")) kinds[i] = escapable;
  }
  kinds[':'] = colon;
  kinds['@'] = at_sign;
  kinds['/'] = slash;
  kinds['?'] = query;
  kinds['['] = kinds[']'] = bracket;
  return kinds;
}();

// Removes the longest run of allowed characters and percent escapes.
void skip(std::string_view& rest, unsigned allowed) {
  std::size_t at = 0;
  while (at < rest.size()) {
    if ((kKinds[static_cast<unsigned char>(rest[at])] & allowed) != 0) {
      ++at;
    } else if (rest[at] == '%' && at + 2 < rest.size() && is_hex_digit(rest[at + 1]) && is_hex_digit(rest[at + 2])) {
      at += 3;
    } else {
      break;
    }
  }
  rest.remove_prefix(at);
}

bool skip_scheme(std::string_view& rest) {
  const auto* end = std::ranges::find_if_not(
      rest, [](char c) { return is_letter(c) || is_digit(c) || c == '+' || c == '-' || c == '.'; });
  if (end == rest.end() || *end != ':' || !is_letter(rest[0])) return false;
  rest = {end + 1, rest.end()};
  return true;
}

bool is_authority(std::string_view rest, unsigned ordinary) {
  std::string_view after_user = rest;
  skip(after_user, ordinary | colon);
  if (after_user.starts_with('@')) rest = after_user.substr(1);
  if (rest.starts_with('[')) {
    const std::size_t close = rest.find(']');
    if (close == std::string_view::npos) return false;
    rest.remove_prefix(close + 1);
  } else {
    skip(rest, ordinary);
  }
  return rest.empty() || (rest[0] == ':' && rest.size() > 1 && std::ranges::all_of(rest.substr(1), is_digit));
}

bool is_reference(std::string_view rest, unsigned ordinary) {
  const bool has_scheme = skip_scheme(rest);
  if (rest.starts_with("//")) {
    const std::string_view authority = rest.substr(2, rest.find_first_of("/?#", 2) - 2);
    if (!is_authority(authority, ordinary)) return false;
    rest.remove_prefix(2 + authority.size());
  } else if (!has_scheme) {
    skip(rest, ordinary | at_sign);
    if (rest.starts_with(':')) return false;
  }
  const unsigned in_path = ordinary | colon | at_sign | slash | query;
  skip(rest, in_path);
  if (rest.starts_with('#')) {
    rest.remove_prefix(1);
    skip(rest, in_path | bracket);
  }
  return rest.empty();
}

}  // namespace

bool is_uri_reference(std::string_view text) { return is_reference(text, plain); }

bool is_any_uri(std::string_view text) { return is_reference(text, plain | escapable); }

}  // namespace eppgate::xml
