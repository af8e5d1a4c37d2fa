#pragma once

#include <string_view>

namespace eppgate::xml {

// Whether `text` is a URI reference of RFC 3986, as a namespace name must be.
bool is_uri_reference(std::string_view text);

// Whether it would be one after escaping spaces, non-ASCII and the like, as XML Schema's anyURI allows.
bool is_any_uri(std::string_view text);

}  // namespace eppgate::xml
