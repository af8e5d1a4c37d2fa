#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/schema/grammar.h"

namespace eppgate::schema {

// The values of one document that must each differ from the others of their scope, under xs:unique or as xs:ID.
class UniqueValues {
 public:
  struct Duplicate {
    const Unique* rule;
    std::size_t offset;  // of the later element
  };

  void clear() {
    entries_.clear();
    texts_.clear();
  }

  // `scope_offset` is where the element with the `rule` begins. For an xs:ID they are 0 and null.
  void add(std::size_t scope_offset, const Unique* rule, std::string_view value, std::size_t offset);
  [[nodiscard]] std::size_t size() const { return entries_.size(); }
  std::optional<Duplicate> find_duplicate();

 private:
  struct Entry {
    std::size_t scope_offset = 0;
    const Unique* rule = nullptr;
    std::size_t begin = 0;  // in texts_
    std::size_t size = 0;
    std::size_t offset = 0;
  };

  std::vector<Entry> entries_;
  std::string texts_;
};

}  // namespace eppgate::schema
