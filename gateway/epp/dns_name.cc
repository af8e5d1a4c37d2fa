#include "gateway/epp/dns_name.h"

#include <algorithm>
#include <memory>
#include <optional>

#include <idn2.h>

#include "gateway/xml/characters.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kMaxLabel = 63;
constexpr std::size_t kMaxName = 253;
constexpr std::size_t kMaxUnicodeName = 4 * 255;

template <class Conversion>
std::optional<std::string> converted(Conversion convert, std::string_view text, int flags) {
  char* result = nullptr;
  if (convert(std::string(text).c_str(), &result, flags) != IDN2_OK) return {};
  const std::unique_ptr<char, void (*)(void*)> owner(result, idn2_free);
  return result;
}

std::optional<std::string> to_ascii(std::string_view label) {
  return converted(idn2_to_ascii_8z, label, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL);
}

// The length of the label separator that `text` starts with: a dot, or one of IDNA's three wide dots.
std::size_t separator_length(std::string_view text) {
  if (text.starts_with('.')) return 1;
  return text.starts_with("\u3002") || text.starts_with("\uFF0E") || text.starts_with("\uFF61") ? 3 : 0;
}

}  // namespace

std::string_view canonical_name(std::string_view name, std::string& buffer) {
  if (std::ranges::any_of(name, [](char c) { return !xml::is_ascii(c) || xml::to_lower(c) != c; })) {
    const bool convertible = name.size() <= kMaxUnicodeName;
    buffer.clear();
    while (!name.empty()) {
      std::size_t end = 0;
      while (end < name.size() && separator_length(name.substr(end)) == 0) ++end;
      const std::string_view label = name.substr(0, end);
      const auto ascii = convertible && !std::ranges::all_of(label, xml::is_ascii) ? to_ascii(label) : std::nullopt;
      for (const char c : ascii ? *ascii : label) buffer += xml::to_lower(c);
      if (end < name.size()) buffer += '.';
      name.remove_prefix(end + separator_length(name.substr(end)));
    }
    name = buffer;
  }
  while (name.ends_with('.')) name.remove_suffix(1);
  return name;
}

std::string canonical_name(std::string_view name) {
  std::string buffer;
  return std::string(canonical_name(name, buffer));
}

bool has_final_dot(std::string_view name) {
  return name.ends_with('.') || (name.size() >= 3 && separator_length(name.substr(name.size() - 3)) == 3);
}

bool is_host_name(std::string_view canonical) {
  if (canonical.empty() || canonical.size() > kMaxName || canonical.ends_with('.')) return false;
  for (; !canonical.empty(); canonical = parent_of(canonical)) {
    const std::string_view label = canonical.substr(0, canonical.find('.'));
    if (label.empty() || label.size() > kMaxLabel || label.starts_with('-') || label.ends_with('-')) return false;
    if (!std::ranges::all_of(label, [](char c) { return xml::is_letter(c) || xml::is_digit(c) || c == '-'; }))
      return false;
    if (label.starts_with("xn--") && (unicode_name(label) == label || to_ascii(unicode_name(label)) != label))
      return false;
  }
  return true;
}

std::string unicode_name(std::string_view name) {
  std::string unicode = converted(idn2_to_unicode_8z8z, name, 0).value_or(std::string(name));
  // Punycode can spell characters that XML cannot carry.
  for (std::string_view rest = unicode; !rest.empty();) {
    const xml::CodePoint code = xml::first_code_point(rest);
    if (code.bytes == 0 || !xml::is_xml_char(code.value)) return std::string(name);
    rest.remove_prefix(code.bytes);
  }
  return unicode;
}

}  // namespace eppgate::epp
