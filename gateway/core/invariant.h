#pragma once

#include <source_location>

namespace eppgate::core {

// Tests turn this on, directly or through EPPGATE_ASSERT, so the program that they check is the one that ships.
extern bool asserts_invariants;

[[noreturn]] void abort_on_broken_invariant(const char* condition,
                                            std::source_location where = std::source_location::current());

}  // namespace eppgate::core

// For what the code itself must keep true, and never for input.
#define EPPGATE_INVARIANT(condition)                                      \
  do {                                                                    \
    if (::eppgate::core::asserts_invariants && !(condition)) [[unlikely]] \
      ::eppgate::core::abort_on_broken_invariant(#condition);             \
  } while (false)
