#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace eppgate::policy {

// Stands for an asterisk that a pattern has escaped. UTF-8 has no such byte.
inline constexpr char kLiteralStar = '\xFF';

// A subject in a form in which equal names are equal text.
struct DistinguishedName {
  std::vector<std::string> parts;        // in the order written; each is "CN=value", or several of those joined
  bool is_in_certificate_order = false;  // for certain; RFC 4514 reverses it, and tools that use commas disagree
  std::string unknown_type;              // the first; a slip, or one so rare that it must be spelled as OpenSSL does
  std::string fault;
};

// In RFC 4514's form.
DistinguishedName read_subject(std::string_view text);
// Also as OpenSSL prints it, with commas or slashes, or as keytool and Windows do.
DistinguishedName read_subject_pattern(std::string_view text);

}  // namespace eppgate::policy
