#pragma once

// Patterns for the names in a certificate. In each, `*` stands for any text and {id} for the clID, as it is.

#include <string>
#include <string_view>
#include <vector>

namespace eppgate::policy {

bool common_name_fits(std::string_view pattern, std::string_view name, std::string_view id);
// `subject` is in RFC 4514's form, and `pattern` in any that tools print.
bool subject_fits(std::string_view pattern, std::string_view subject, std::string_view id);
// `name` starts with its type. A pattern that does not has the type that it looks like.
bool alternative_name_fits(std::string_view pattern, std::string_view name, std::string_view id);

// Why a pattern can match nothing; empty if it can.
std::string fault_in_subject(std::string_view pattern);
std::string fault_in_alternative_name(std::string_view pattern);

}  // namespace eppgate::policy
