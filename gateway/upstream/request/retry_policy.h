#pragma once

// What follows from a request's result. These are pure functions: they neither ask nor change anything.

#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// What the pool knows when an attempt has ended.
struct RetryConditions {
  std::size_t allowed_retries = 0;
  bool session_was_forgotten = false;  // the reply was 2002, and that is believed to be about the link
  bool backend_is_avoided = false;     // it has now been found sick
  bool has_other_backend = false;
};

struct RetryDecision {
  enum class Step : std::uint8_t { finish, retry_here, retry_elsewhere, fall_back };

  Step step = Step::finish;
  bool is_counted = false;  // against the pool's `retries`; otherwise the failure was not this request's
};

RetryDecision decide_retry(const UpstreamRequest& request, const RetryConditions& conditions);
// Whether its replica has failed it, so that the primary should be asked.
bool should_fall_back(const UpstreamRequest& request);

}  // namespace eppgate::upstream
