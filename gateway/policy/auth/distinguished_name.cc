#include "gateway/policy/auth/distinguished_name.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <utility>

#include "config/text_file.h"
#include "gateway/xml/characters.h"

namespace eppgate::policy {
namespace {

constexpr char kJoiner = '\xFE';  // between the attributes of one part

// The names of each attribute type. The first is the one that a certificate's subject is written with.
constexpr auto kAttributeTypes = std::to_array<std::string_view>({
    "CN commonName 2.5.4.3",
    "SN surname 2.5.4.4",
    "serialNumber 2.5.4.5",
    "C countryName 2.5.4.6",
    "L localityName 2.5.4.7",
    "ST stateOrProvinceName S 2.5.4.8",
    "street streetAddress 2.5.4.9",
    "O organizationName 2.5.4.10",
    "OU organizationalUnitName 2.5.4.11",
    "title T 2.5.4.12",
    "description 2.5.4.13",
    "businessCategory 2.5.4.15",
    "postalAddress 2.5.4.16",
    "postalCode 2.5.4.17",
    "postOfficeBox 2.5.4.18",
    "telephoneNumber 2.5.4.20",
    "name 2.5.4.41",
    "GN givenName G 2.5.4.42",
    "initials 2.5.4.43",
    "generationQualifier GENERATION 2.5.4.44",
    "x500UniqueIdentifier 2.5.4.45",
    "dnQualifier DNQ 2.5.4.46",
    "pseudonym 2.5.4.65",
    "role 2.5.4.72",
    "organizationIdentifier 2.5.4.97",
    "UID userId 0.9.2342.19200300.100.1.1",
    "DC domainComponent 0.9.2342.19200300.100.1.25",
    "emailAddress E EMAIL 1.2.840.113549.1.9.1",
    "unstructuredName 1.2.840.113549.1.9.2",
    "unstructuredAddress 1.2.840.113549.1.9.8",
    "jurisdictionL jurisdictionLocalityName 1.3.6.1.4.1.311.60.2.1.1",
    "jurisdictionST jurisdictionStateOrProvinceName 1.3.6.1.4.1.311.60.2.1.2",
    "jurisdictionC jurisdictionCountryName 1.3.6.1.4.1.311.60.2.1.3",
});

// Its first name, or an unknown type's number. Empty if it is neither.
std::string canonical_type(std::string_view written) {
  if (xml::equal_ignoring_case(written.substr(0, 4), "OID.")) written.remove_prefix(4);
  for (const std::string_view names : kAttributeTypes) {
    for (std::string_view rest = names; !rest.empty();) {
      const std::string_view name = rest.substr(0, rest.find(' '));
      if (xml::equal_ignoring_case(written, name)) return std::string(names.substr(0, names.find(' ')));
      rest.remove_prefix(std::min(name.size() + 1, rest.size()));
    }
  }
  const bool is_number =
      written.find('.') != std::string_view::npos && written.find_first_not_of("0123456789.") == std::string_view::npos;
  return is_number ? std::string(written) : "";
}

std::optional<char> hex_byte(std::string_view text) {
  unsigned char byte = 0;
  if (text.size() < 2 || std::from_chars(text.data(), text.data() + 2, byte, 16).ptr != text.data() + 2) return {};
  return static_cast<char>(byte);
}

// The text of a value that is written as "#" and its encoding.
std::optional<std::string> decoded_string(std::string_view hex) {
  std::string der;
  for (; !hex.empty(); hex.remove_prefix(2)) {
    const auto byte = hex_byte(hex);
    if (!byte) return {};
    der += *byte;
  }
  constexpr char kUtf8String = 0x0C;
  constexpr char kBmpString = 0x1E;
  const auto byte_at = [&](std::size_t at) { return static_cast<char32_t>(static_cast<unsigned char>(der[at])); };
  if (der.size() < 2 || der[0] < kUtf8String || der[0] > kBmpString) return {};
  const std::size_t content = byte_at(1) < 0x80 ? 2 : 2 + (byte_at(1) & 0x7F);
  if (content > der.size()) return {};
  if (der[0] == kUtf8String) return der.substr(content);
  // The others have a character in each byte, or in each two.
  const std::size_t width = der[0] == kBmpString ? 2 : 1;
  std::string text;
  for (std::size_t at = content; at + width <= der.size(); at += width)
    xml::append_utf8(text, width == 2 ? byte_at(at) << 8 | byte_at(at + 1) : byte_at(at));
  return text;
}

bool is_utf8(std::string_view text) {
  while (!text.empty() && xml::first_code_point(text).bytes != 0) text.remove_prefix(xml::first_code_point(text).bytes);
  return text.empty();
}

class NameReader {
 public:
  NameReader(std::string_view text, bool is_pattern) : rest_(text), is_pattern_(is_pattern) {
    name_.is_in_certificate_order = is_pattern && text.starts_with('/');
    if (name_.is_in_certificate_order) separator_ = next();
  }

  DistinguishedName read() && {
    std::vector<std::string> attributes;
    for (bool has_more = true; has_more;) {
      attributes.push_back(read_attribute());
      has_more = !rest_.empty();
      if (has_more && next() == '+') continue;
      std::ranges::sort(attributes);
      std::string& part = name_.parts.emplace_back();
      for (const std::string& attribute : std::exchange(attributes, {}))
        part += part.empty() ? attribute : kJoiner + attribute;
    }
    return std::move(name_);
  }

 private:
  char next() {
    const char c = rest_[0];
    rest_.remove_prefix(1);
    return c;
  }

  // What stands before the "=" of an attribute that starts at `text`, or all of it if it has none.
  [[nodiscard]] std::pair<std::string_view, bool> type_at(std::string_view text) const {
    const std::size_t end = text.find_first_of(std::string{'=', '+', separator_});
    return {config::trimmed(text.substr(0, end)), end != std::string_view::npos && text[end] == '='};
  }

  // Some tools escape nothing, so a separator counts only before an attribute, or before a wildcard for one.
  [[nodiscard]] bool is_at_separator() const {
    const bool is_old_comma = rest_[0] == ';' && separator_ == ',';  // RFC 1779
    if (rest_[0] != separator_ && rest_[0] != '+' && !is_old_comma) return false;
    const auto [type, has_value] = type_at(rest_.substr(1));
    if (rest_[0] == ',') return has_value || type.empty() || type.find('*') != std::string_view::npos;
    return has_value && (rest_[0] == '/' || !canonical_type(type).empty());
  }

  std::string read_attribute() {
    const auto [written, has_value] = type_at(rest_);
    if (is_pattern_ && written.find('*') != std::string_view::npos) return read_value();
    const std::string type = has_value ? canonical_type(written) : "";
    if (!has_value) note_fault("expected an attribute such as CN=name, got '" + std::string(written) + "'");
    if (type.empty() && name_.unknown_type.empty()) name_.unknown_type = written;
    if (has_value) rest_.remove_prefix(rest_.find('=') + 1);
    const std::string value = read_value();
    if (value.empty()) note_fault(type + " has no value");
    return (type.empty() ? std::string(written) : type) + '=' + value;
  }

  std::string read_value() {
    const bool has_commas = separator_ == ',';
    while (has_commas && rest_.starts_with(' ')) next();
    const bool is_encoded = has_commas && rest_.starts_with('#');
    bool is_quoted = has_commas && rest_.starts_with('"');
    if (is_quoted) next();
    std::string value;
    std::size_t kept = 0;  // less the spaces at its end
    std::vector<std::size_t> literal_stars;
    while (!rest_.empty() && (is_quoted || !is_at_separator())) {
      const char c = next();
      if (is_quoted && c == '"') {
        is_quoted = false;
        continue;
      }
      value += c == '\\' ? read_escape() : c;
      if (c == '\\' && value.back() == '*') literal_stars.push_back(value.size() - 1);
      if (c != ' ' || is_quoted || !has_commas) kept = value.size();
    }
    value.resize(kept);
    if (is_quoted) note_fault("a quotation mark is not closed");
    if (!is_utf8(value)) note_fault("its escapes do not spell UTF-8");
    if (is_encoded && literal_stars.empty()) return with_literal_stars(decoded_string(value.substr(1))).value_or(value);
    for (const std::size_t at : literal_stars) value[at] = is_pattern_ ? kLiteralStar : '*';
    return value;
  }

  [[nodiscard]] std::optional<std::string> with_literal_stars(std::optional<std::string> text) const {
    if (text && is_pattern_) std::ranges::replace(*text, '*', kLiteralStar);
    return text;
  }

  // With commas a byte is \C3, and with slashes \xC3.
  char read_escape() {
    if (rest_.empty()) {
      note_fault("it ends in a backslash");
      return '\\';
    }
    const std::size_t prefix = rest_.starts_with('x') ? 1 : 0;
    if (const auto byte = hex_byte(rest_.substr(prefix)); byte && (prefix == 1 || separator_ == ',')) {
      rest_.remove_prefix(prefix + 2);
      return *byte;
    }
    const bool is_plain_backslash =
        separator_ == '/' && std::string_view("/+*").find(rest_[0]) == std::string_view::npos;
    return is_plain_backslash ? '\\' : next();
  }

  void note_fault(std::string fault) {
    if (name_.fault.empty()) name_.fault = std::move(fault);
  }

  std::string_view rest_;
  bool is_pattern_;
  char separator_ = ',';
  DistinguishedName name_;
};

}  // namespace

DistinguishedName read_subject(std::string_view text) { return NameReader(text, false).read(); }

DistinguishedName read_subject_pattern(std::string_view text) {
  if (text.ends_with('\n')) text.remove_suffix(1);
  for (const std::string_view label : {"subject=", "subject:", "owner:"}) {
    while (text.starts_with(' ')) text.remove_prefix(1);
    if (xml::equal_ignoring_case(text.substr(0, label.size()), label)) text.remove_prefix(label.size());
  }
  return NameReader(text.substr(std::min(text.find_first_not_of(' '), text.size())), true).read();
}

}  // namespace eppgate::policy
