#pragma once

#include <deque>
#include <vector>

#include "gateway/schema/grammar.h"

namespace eppgate::schema {

// A content model with its references resolved.
struct Term {
  enum class Kind : std::uint8_t { sequence, choice, all, leaf };

  Kind kind = Kind::sequence;
  std::uint32_t min = 1;
  std::uint32_t max = 1;
  std::vector<Term> children;
  Edge leaf;
};

// Compiles `content` into `type`, adding its states to `states`. Throws LoadError if it is too large.
void build_automaton(const Term& content, const Origin& origin, Type& type, std::deque<State>& states);

}  // namespace eppgate::schema
