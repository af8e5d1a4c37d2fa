#include "gateway/upstream/checks/check_batcher.h"

#include <algorithm>

#include "gateway/telemetry/log.h"

namespace eppgate::upstream {

CheckBatch* CheckBatcher::gather(std::span<Request* const> waiting) {
  const config::Pool& settings = pool_.settings();
  auto batch = CheckBatch::gather(waiting, std::min(settings.merge_checks, settings.max_check_names));
  return batch ? batches_.emplace_back(std::move(batch)).get() : nullptr;
}

bool CheckBatcher::owns(const Request& request) const {
  return std::ranges::any_of(batches_, [&](const auto& batch) { return &batch->merged() == &request; });
}

bool CheckBatcher::has_check_of(const core::Task* owner) const {
  return std::ranges::any_of(batches_, [owner](const auto& batch) {
    return std::ranges::count(batch->members(), owner, &Request::owner) != 0;
  });
}

std::vector<Request*> CheckBatcher::conclude(const Request& merged, core::Time now) {
  const auto position = std::ranges::find_if(batches_, [&](const auto& each) { return &each->merged() == &merged; });
  const std::unique_ptr<CheckBatch> batch = std::move(*position);
  batches_.erase(position);
  const std::string objection(batch->disband());
  if (!objection.empty() && pool_.pool().state->warned_of.add(objection)) {
    const Backend& backend = *merged.backend->shared;
    log::warning(backend.log_fields(), "{}: its reply to a merged check {}, so such checks are sent again one by one",
                 backend.title, objection);
  }
  std::size_t unanswered = 0;
  for (Request* member : batch->members()) {
    if (member->outcome != Outcome::pending) continue;
    member->check.reset();
    ++unanswered;
  }
  pool_.note_merged_checks(batch->members().size() - unanswered, unanswered);
  // Those that were already under way when one failed change nothing.
  if (now >= backoff_.until()) unanswered == 0 ? backoff_.reset() : backoff_.note_failure(now);
  return batch->members();
}

}  // namespace eppgate::upstream
