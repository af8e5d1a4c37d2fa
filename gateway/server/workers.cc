#include "gateway/server/workers.h"

#include <algorithm>
#include <utility>

#include "gateway/server/worker.h"

namespace eppgate::server {

Workers::Workers(session::SharedState& shared, AbandonedSessions& abandoned,
                 const std::shared_ptr<const Snapshot>& snapshot)
    : cookies_(std::make_unique<https::SessionIndex>()) {
  for (std::size_t i = 0; i < snapshot->settings().workers; ++i)
    workers_.push_back(std::make_unique<Worker>(shared, abandoned, *cookies_, snapshot));
}

Workers::~Workers() = default;

std::size_t Workers::connections() const {
  std::size_t count = 0;
  for (const auto& worker : workers_) count += worker->load();
  return count;
}

bool Workers::are_drained() const { return std::ranges::all_of(workers_, &Worker::is_drained); }

void Workers::add_counts_to(telemetry::Totals& totals, telemetry::Families families) const {
  for (const auto& worker : workers_) worker->shard().add_to(totals, families);
}

void Workers::take(Admitted connection) {
  (*std::ranges::min_element(workers_, {}, &Worker::load))->take(std::move(connection));
}

void Workers::post_to_all(const std::function<void(Worker&)>& job) {
  for (const auto& worker : workers_) worker->post(job);
}

void Workers::update(const std::shared_ptr<const Snapshot>& snapshot) {
  post_to_all([snapshot](Worker& worker) { worker.update(snapshot); });
}

void Workers::drain(core::Duration spread) {
  post_to_all([spread](Worker& worker) { worker.drain(spread); });
}

void Workers::drain_https() { post_to_all(&Worker::drain_https); }

void Workers::end_sessions() { post_to_all(&Worker::end_sessions); }

void Workers::end_paused_sessions() { post_to_all(&Worker::end_paused_sessions); }

}  // namespace eppgate::server
