#pragma once

#include "gateway/upstream/links/identity.h"
#include "gateway/upstream/login/login_procedure.h"

namespace eppgate::upstream {

// A login of our own, with credentials that a session holds.
class Relogin {
 public:
  // Why the commands that waited for it fail.
  struct Failure {
    epp::Code code = epp::Code::failed;
    std::string_view reason;
    Outcome outcome = Outcome::failed;
  };

  Relogin(PoolManager& pools, WorkerPool& pool, const Identity& identity, LoginProcedure::Plan plan, core::Task& task);

  // True once it has ended. Without a failure, the procedure then has a link.
  bool advance();
  [[nodiscard]] const std::optional<Failure>& failure() const { return failure_; }
  [[nodiscard]] LoginProcedure& procedure() { return procedure_; }

 private:
  [[nodiscard]] std::optional<Failure> objection_to_credentials() const;
  bool send();
  void conclude();

  CredentialStore& store_;
  WorkerPool& pool_;
  const Identity& identity_;
  core::Task& task_;
  const std::uint64_t acceptances_before_;
  std::uint64_t changes_before_ = 0;
  LoginProcedure procedure_;
  std::optional<Failure> failure_;
};

}  // namespace eppgate::upstream
