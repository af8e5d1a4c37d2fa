#pragma once

#include <optional>

#include "gateway/upstream/login/login_plan.h"
#include "gateway/upstream/pools/worker_pool.h"

namespace eppgate::upstream {

class PoolManager;

// A password that a session gave, or that the configuration maps, for one login of the gateway's own.
class HeldCredentials final : public LoginCredentials {
 public:
  HeldCredentials(PoolManager& pools, WorkerPool& pool, const Identity& identity);

  [[nodiscard]] const Identity& identity() const override { return identity_; }
  [[nodiscard]] CredentialStore::Evidence evidence() const override;
  [[nodiscard]] bool needs_proof() const override;
  [[nodiscard]] bool is_barred() const override { return bar().has_value(); }
  [[nodiscard]] PasswordTries::Tries tries() const override;
  bool prepare_to_send(core::Task& task) override;
  Frame write(const epp::Services& offer) override;
  void end_try(bool may_count_to_lock) override;
  void learn_from(LoginResult result, const RequestResult& answer) override;

  // Why the password may no longer be sent, as the commands that needed it are told.
  [[nodiscard]] std::optional<RequestFailure> bar() const;

 private:
  [[nodiscard]] const CredentialStore::Entry& entry() const { return *identity_.credentials; }

  CredentialStore& store_;
  const core::Scheduler& clock_;
  WorkerPool& pool_;
  const Identity& identity_;
  const std::uint64_t acceptances_before_;
  std::uint64_t changes_before_ = 0;
  PasswordTries& tries_;
  const PasswordTries::Key key_;
  std::unique_ptr<PasswordTries::Try> try_;
};

}  // namespace eppgate::upstream
