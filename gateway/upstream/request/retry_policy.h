#pragma once

#include <array>

#include "gateway/upstream/links/link.h"

namespace eppgate::upstream {

// Decides, for one channel, what follows from a request's result.
class RetryPolicy {
 public:
  enum class Repeat : std::uint8_t {
    no,
    free,     // the failure was not this request's
    counted,  // against the pool's `retries`
  };

  RetryPolicy(WorkerPool& pool, std::string_view registrar) : pool_(pool), registrar_(registrar) {}

  // A 2002 may mean that the registry has forgotten the link's session, but some use it for other errors. That shows
  // when the link that replaced one says the same. True if this link should be replaced.
  bool note_use_error(const Link& link, const Request& request, core::Time now);
  [[nodiscard]] Repeat decide(const Request& request, bool was_forgotten, core::Time now) const;

 private:
  WorkerPool& pool_;
  std::string_view registrar_;
  core::Time replaced_at_ = core::kNever;
  std::size_t replacements_in_a_row_ = 0;
  std::array<core::Time, epp::kClassNames.size()> believes_2002_until_{};
};

}  // namespace eppgate::upstream
