#pragma once

#include <array>

#include "gateway/upstream/pools/balancer.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

class Link;

// A 2002 may mean that the registry has forgotten the link's session, but some use it for other errors. That shows when
// the link that replaced one says the same.
class UseErrorJudge {
 public:
  // True if the link should be replaced.
  bool note_use_error(const Link& link, const UpstreamRequest& request, bool has_other_backend, core::Time now);

 private:
  core::Time replaced_at_ = core::kNever;
  std::size_t replacements_in_a_row_ = 0;
  std::array<core::Time, epp::kClassNames.size()> believes_2002_until_{};
};

}  // namespace eppgate::upstream
