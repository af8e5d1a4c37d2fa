#include "gateway/upstream/login/login_round.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

WorkerBackend* LoginRound::take_next_backend(bool may_be_wrong_password) {
  WorkerBackend* backend = pick_backend(may_be_wrong_password);
  if (backend == nullptr) return nullptr;
  if (tried_.empty()) began_at_ = clock_.now();
  tried_.push_back(backend);
  return backend;
}

WorkerBackend* LoginRound::pick_backend(bool may_be_wrong_password) {
  using LastResort = Balancer::LastResort;
  Balancer& balancer = pool_.balancer();
  if (may_be_wrong_password) {
    // The least loaded would be the same in every round.
    const auto& others = balancer.next_candidates(demand(), LastResort::no, tried_);
    return others.empty() ? nullptr : others[clock_.random_below(others.size())];
  }
  BackendList excluded = plan_.unwanted;
  excluded.insert(excluded.end(), tried_.begin(), tried_.end());
  WorkerBackend* wanted = balancer.next_for_login(demand(), LastResort::yes, excluded);
  // A backend that is merely unwanted still comes before a backup or an ejected one.
  if (std::ranges::count(balancer.next_candidates(demand(), LastResort::yes), wanted) != 0) return wanted;
  if (plan_.is_optional()) return nullptr;
  // An ejected backend is better than none, but another's being full is no reason to risk one.
  const LastResort last_resort = verdict_.result == LoginResult::full ? LastResort::no : LastResort::yes;
  return balancer.next_for_login(demand(), last_resort, tried_);
}

// Of a round that fails, the client hears that the registry is full, or else the last thing that it said.
void LoginRound::note_answer(const RequestResult& answer, LoginVerdict verdict, bool is_last) {
  const bool tells_more = verdict_.result != LoginResult::full &&
                          (answer.outcome == Outcome::replied || answer_.outcome != Outcome::replied);
  const core::Duration total_time = answer_.backend_time + answer.backend_time;
  if (is_last || verdict.result == LoginResult::full || tells_more) {
    verdict_ = verdict;
    answer_ = answer;
  }
  answer_.backend = tried_.back();
  answer_.backend_time = total_time;
}

void LoginRound::note_failed_backend(WorkerBackend& backend, std::shared_ptr<BackendHealth::Record> record,
                                     core::Time opened_at, std::string cause) {
  failed_.push_back({&backend, std::move(record), opened_at, std::move(cause)});
}

void LoginRound::blame_failed_backends(bool another_served) {
  for (const FailedAttempt& each : std::exchange(failed_, {})) {
    if (another_served || has_untried_backend())
      pool_.note_failure(*each.backend, *each.record, {kLoginWork, each.at, each.cause, true}, clock_.now());
  }
}

void LoginRound::refuse(const LoginRefusal& refusal) {
  verdict_ = {refusal.result};
  answer_.set_own({refusal.code, refusal.reason});
}

void LoginRound::restart() {
  tried_.clear();
  failed_.clear();
  verdict_ = {};
  answer_.clear_outcome();
}

}  // namespace eppgate::upstream
