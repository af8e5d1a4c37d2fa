#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/upstream/login/login_plan.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

// One login's way through a pool's backends: which comes next, which are to blame, and the most telling answer so far.
class LoginRound {
 public:
  LoginRound(WorkerPool& pool, std::string_view registrar, const LoginPlan& plan, core::Scheduler& clock)
      : pool_(pool), registrar_(registrar), plan_(plan), clock_(clock) {}

  // Null once none is left. The backend then counts as tried.
  WorkerBackend* take_next_backend(bool may_be_wrong_password);
  // `is_last` says that no other attempt may follow, whatever this one brought.
  void note_answer(const RequestResult& answer, LoginVerdict verdict, bool is_last);
  void note_failed_backend(WorkerBackend& backend, std::shared_ptr<BackendHealth::Record> record, core::Time opened_at,
                           std::string cause);
  // A login that fails everywhere says nothing about any one backend.
  void blame_failed_backends(bool another_served);
  void refuse(const LoginRefusal& refusal);
  // The client is told this in place of what the backends said.
  void replace_answer(const RequestFailure& failure) { answer_.set_own(failure); }
  void restart();

  [[nodiscard]] Demand demand() const { return {registrar_, plan_.first_use, clock_.now(), plan_.is_for_repeat, true}; }
  [[nodiscard]] std::size_t tried() const { return tried_.size(); }
  [[nodiscard]] bool has_untried_backend() const { return pool_.balancer().has_candidate(demand(), tried_); }
  [[nodiscard]] core::Time began_at() const { return began_at_; }
  [[nodiscard]] const LoginVerdict& verdict() const { return verdict_; }
  [[nodiscard]] const RequestResult& answer() const { return answer_; }

 private:
  struct FailedAttempt {
    WorkerBackend* backend;
    std::shared_ptr<BackendHealth::Record> record;
    core::Time at;
    std::string cause;
  };

  WorkerBackend* pick_backend(bool may_be_wrong_password);

  WorkerPool& pool_;
  const std::string_view registrar_;
  const LoginPlan& plan_;
  core::Scheduler& clock_;
  core::Time began_at_;
  BackendList tried_;
  std::vector<FailedAttempt> failed_;
  LoginVerdict verdict_;
  RequestResult answer_;
};

}  // namespace eppgate::upstream
