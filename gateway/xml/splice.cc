#include "gateway/xml/splice.h"

#include <algorithm>
#include <utility>

#include "gateway/xml/transcoder.h"

namespace eppgate::xml {

void append_spliced(std::string& out, std::string_view document, std::vector<Splice> splices) {
  std::ranges::stable_sort(splices, {},
                           [](const Splice& splice) { return std::pair(splice.part.data(), splice.part.size()); });
  const std::size_t start = out.size();
  const char* copied = document.data();
  for (const Splice& splice : splices) {
    if (splice.part.data() < copied) continue;
    out.append(copied, splice.part.data());
    out += splice.replacement;
    copied = splice.part.data() + splice.part.size();
  }
  out.append(copied, document.data() + document.size());
  widen_declared_ascii(out, start);
}

}  // namespace eppgate::xml
