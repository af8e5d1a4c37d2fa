#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace eppgate::epp {

enum class Masking : std::uint8_t {
  secrets,
  personal_data,  // and secrets
  everything,     // for a frame that is not valid, where a secret could stand anywhere
};

inline constexpr std::string_view kMask = "***";

// A frame fit for a log: written afresh, without comments, and with masked text replaced. One that is not
// well-formed is withheld.
std::string masked(std::string_view frame, Masking masking);

// An ENUM name is a telephone number; this hides its digits. Any other name comes back as it is.
std::string masked_name(std::string_view name);

}  // namespace eppgate::epp
