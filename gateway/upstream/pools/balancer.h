#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "gateway/upstream/pools/worker_backend.h"

namespace eppgate::upstream {

// What a backend is wanted for.
struct Demand {
  std::string_view registrar;
  epp::Class kind;
  core::Time now;
  bool is_repeat = false;  // it has failed once already, and is spared a trial
  bool needs_login = false;

  [[nodiscard]] Demand with_login() const { return {registrar, kind, now, is_repeat, true}; }
};

// Chooses among one pool's backends, for one worker.
class Balancer {
 public:
  // Whether backends that were ejected may serve where no other can.
  enum class LastResort : std::uint8_t { no, yes };

  void update(const Pool& pool, std::vector<WorkerBackend*> backends);
  [[nodiscard]] const std::vector<WorkerBackend*>& backends() const { return backends_; }

  // The best that there are: the healthy ones, else the healthy backups, else those not yet probed, else the last
  // resorts. Ties go to the first, so each call puts another first. The list lasts until the next call.
  const std::vector<WorkerBackend*>& next_candidates(const Demand& demand, LastResort last_resort,
                                                     const BackendList& excluded = {});
  // For a new link: a candidate that is due a trial, or else the one with the fewest links for its weight.
  WorkerBackend* next_for_login(const Demand& demand, LastResort last_resort, const BackendList& excluded);

  // Whether a backend in good standing that `excluded` does not name could take it.
  [[nodiscard]] bool has_candidate(const Demand& demand, const BackendList& excluded = {}) const;
  // Whether the work of `backend` could go elsewhere. A replica's can always go to its primary.
  [[nodiscard]] bool has_alternative(const WorkerBackend& backend, const Demand& demand) const;
  // Whether a link to `backend` should leave the command to a link elsewhere.
  [[nodiscard]] bool should_avoid(const WorkerBackend& backend, const Demand& demand) const;
  // Whether links to `backend` should leave it, though they have no command.
  [[nodiscard]] bool should_leave(const WorkerBackend& backend, std::string_view registrar, core::Time now) const;
  // What sending one more command to a backend would cost; lower is better.
  [[nodiscard]] double cost(const WorkerBackend& backend, const Demand& demand) const;

 private:
  enum class Rank : std::uint8_t { healthy, healthy_backup, unprobed, unprobed_backup, recovering, ejected, unusable };

  [[nodiscard]] Standing standing_of(const WorkerBackend& backend, const Demand& demand) const;
  [[nodiscard]] Rank rank_of(const WorkerBackend& backend, const Demand& demand) const;
  [[nodiscard]] double weight_of(const WorkerBackend& backend, core::Time now) const;

  const Pool* pool_ = nullptr;
  std::vector<WorkerBackend*> backends_;
  std::vector<WorkerBackend*> candidates_;
  std::size_t rotation_ = 0;
};

}  // namespace eppgate::upstream
