#include "gateway/core/invariant.h"

#include <cstdio>
#include <cstdlib>

namespace eppgate::core {

bool asserts_invariants = std::getenv("EPPGATE_ASSERT") != nullptr;

void abort_on_broken_invariant(const char* condition, std::source_location where) {
  std::fprintf(stderr, "%s:%u: broken invariant: %s\n", where.file_name(), where.line(), condition);
  std::abort();
}

}  // namespace eppgate::core
