#pragma once

#include <memory>
#include <span>
#include <vector>

#include "gateway/upstream/accounts/backoff.h"
#include "gateway/upstream/checks/check_batch.h"

namespace eppgate::upstream {

// One shared link pool's merged checks. After one has failed it merges none for a while, so that bad names or replies
// that cannot be taken apart add little to the registry's work.
class CheckBatcher {
 public:
  explicit CheckBatcher(WorkerPool& pool) : pool_(pool) {}

  [[nodiscard]] bool is_on(core::Time now) const {
    return pool_.settings().merge_checks > 1 && now >= backoff_.until();
  }
  // Null unless others can go with the first. The caller must send it.
  CheckBatch* gather(RequestQueue& waiting);
  [[nodiscard]] bool owns(const UpstreamRequest& request) const;
  [[nodiscard]] bool has_check_of(const core::Task* owner) const;
  // Drops `merged`, and returns its members. Those that are still pending will not be merged again.
  std::vector<UpstreamRequest*> conclude(const UpstreamRequest& merged, core::Time now);

 private:
  WorkerPool& pool_;
  std::vector<std::unique_ptr<CheckBatch>> batches_;
  Backoff backoff_{std::chrono::seconds(1), std::chrono::minutes(1)};
};

}  // namespace eppgate::upstream
