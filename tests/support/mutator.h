#pragma once

#include <random>
#include <string>
#include <vector>

#include "gateway/xml/tree.h"

namespace eppgate::test {

// Seeded damage to frames.
class Mutator {
 public:
  explicit Mutator(std::uint64_t seed) : random_(seed) {}

  // Breaks XML itself: inserts, removes or repeats bytes and pieces of markup.
  std::string garble(std::string text);
  // Keeps it well-formed: drops, repeats, swaps, renames and grafts elements, and changes values, attributes and
  // namespaces. `donors` lend names, values and whole elements.
  std::string reshape(xml::Node root, const std::vector<xml::Node>& donors);
  std::string instance_value();

  std::size_t below(std::size_t bound) { return random_() % bound; }

  template <class Range>
  const auto& one_of(const Range& range) {
    return range[below(std::size(range))];
  }

 private:
  const xml::Node& any_within(const xml::Node& root);
  void change(xml::Node& parent, std::size_t index, const xml::Node& donor);

  std::mt19937_64 random_;
};

}  // namespace eppgate::test
