#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "gateway/xml/path.h"

namespace eppgate::epp {

// Whichever it is, a value is shown only if a built-in grammar has it in that place.
enum class Masking : std::uint8_t {
  secrets,
  personal_data,  // and secrets
  everything,     // for a frame that is not valid, where a secret could stand anywhere
};

inline constexpr std::string_view kMask = "***";

// A frame fit for a log: written afresh, without comments, and with masked text replaced. One that is not
// well-formed is withheld. What `shown` selects stays, unless it is known to be a secret.
std::string masked(std::string_view frame, Masking masking, std::span<const xml::Path> shown = {});

// The same on a tree. A masked element loses its children, and all others keep their places.
void mask(xml::Node& root, Masking masking, std::span<const xml::Path> shown = {});
// An ENUM name is a telephone number; this hides the digits of each in `text`.
std::string masked_name(std::string_view text);

}  // namespace eppgate::epp
