#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::xml {

// Replaces `part`, a view of the document, with `replacement`, which is already escaped.
struct Splice {
  std::string_view part;
  std::string replacement;
};

// Copies `document` with the splices applied and every other byte unchanged. A splice inside an earlier
// one is dropped with what it would have changed.
void append_spliced(std::string& out, std::string_view document, std::vector<Splice> splices);

}  // namespace eppgate::xml
