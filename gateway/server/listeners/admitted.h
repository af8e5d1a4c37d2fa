#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/core/descriptor.h"
#include "gateway/policy/quota/caps.h"

namespace eppgate::server {

// An accepted connection, with its places under the caps on a listener and on the whole gateway.
struct Admitted {
  core::Descriptor socket;
  std::string listener;
  std::vector<std::unique_ptr<policy::Permit>> permits;
};

}  // namespace eppgate::server
