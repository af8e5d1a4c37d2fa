#include "gateway/schema/unique_values.h"

#include <algorithm>
#include <tuple>

namespace eppgate::schema {

void UniqueValues::add(std::size_t scope_offset, const Unique* rule, std::string_view value, std::size_t offset) {
  entries_.push_back({scope_offset, rule, texts_.size(), value.size(), offset});
  texts_ += value;
}

std::optional<UniqueValues::Duplicate> UniqueValues::find_duplicate() {
  const auto identity = [this](const Entry& entry) {
    return std::tuple(entry.scope_offset, entry.rule, std::string_view(texts_).substr(entry.begin, entry.size));
  };
  std::ranges::sort(entries_, {}, identity);
  const auto twin = std::ranges::adjacent_find(entries_, {}, identity);
  if (twin == entries_.end()) return {};
  return Duplicate{twin->rule, std::max(twin[0].offset, twin[1].offset)};
}

}  // namespace eppgate::schema
