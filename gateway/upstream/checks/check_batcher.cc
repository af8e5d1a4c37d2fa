#include "gateway/upstream/checks/check_batcher.h"

#include <algorithm>

#include "gateway/telemetry/log.h"

namespace eppgate::upstream {

CheckBatch* CheckBatcher::gather(RequestQueue& waiting) {
  const config::Pool& settings = pool_.settings();
  auto batch = CheckBatch::gather(waiting, std::min(settings.merge_checks, settings.max_check_names));
  return batch ? batches_.emplace_back(std::move(batch)).get() : nullptr;
}

bool CheckBatcher::owns(const UpstreamRequest& request) const {
  return std::ranges::any_of(batches_, [&](const auto& batch) { return &batch->merged() == &request; });
}

bool CheckBatcher::has_check_of(const core::Task* owner) const {
  return std::ranges::any_of(batches_, [owner](const auto& batch) {
    return std::ranges::count(batch->members(), owner, &UpstreamRequest::owner) != 0;
  });
}

std::vector<UpstreamRequest*> CheckBatcher::conclude(const UpstreamRequest& merged, core::Time now) {
  const auto position = std::ranges::find_if(batches_, [&](const auto& each) { return &each->merged() == &merged; });
  const std::unique_ptr<CheckBatch> batch = std::move(*position);
  batches_.erase(position);
  std::vector<UpstreamRequest*> members = batch->members();
  const std::string objection(batch->disband());
  if (!objection.empty() && pool_.pool().state->warned_of.add(objection)) {
    const Backend& backend = *merged.result().backend->shared;
    log::warning(backend.log_fields(), "{}: its reply to a merged check {}, so such checks are sent again one by one",
                 backend.title, objection);
  }
  const auto is_pending = [](const UpstreamRequest* member) { return member->result().outcome == Outcome::pending; };
  const auto unanswered = static_cast<std::size_t>(std::ranges::count_if(members, is_pending));
  pool_.note_merged_checks(members.size() - unanswered, unanswered);
  // Those that were already under way when one failed change nothing.
  if (now >= backoff_.until()) unanswered == 0 ? backoff_.reset() : backoff_.note_failure(now);
  return members;
}

}  // namespace eppgate::upstream
