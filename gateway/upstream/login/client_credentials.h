#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "gateway/epp/command.h"
#include "gateway/upstream/links/link_group.h"
#include "gateway/upstream/links/link_pool_set.h"
#include "gateway/upstream/login/login_plan.h"

namespace eppgate::upstream {

class LoginMachine;

// A client's own login at its home pool.
class ClientCredentials final : public LoginCredentials {
 public:
  // Gives the same login each time. The views last only until the caller returns.
  using LoginReader = std::function<const epp::Command&()>;

  // `task` is woken when the pool's state changes.
  ClientCredentials(PoolManager& pools, const Pool& home, std::shared_ptr<const config::Registrar> registrar,
                    const core::Peer& client, LoginReader read_login, core::Task& task);
  ClientCredentials(const ClientCredentials&) = delete;
  ClientCredentials& operator=(const ClientCredentials&) = delete;
  ~ClientCredentials();

  [[nodiscard]] const Identity& identity() const override { return identity_; }
  [[nodiscard]] CredentialStore::Evidence evidence() const override;
  [[nodiscard]] PasswordTries::Tries tries() const override;
  bool prepare_to_send(core::Task& task) override;
  Frame write(const epp::Services& offer) override;
  void end_try(bool may_count_to_lock) override;
  void learn_from(LoginResult result, const RequestResult& answer) override;

  [[nodiscard]] WorkerPool& pool() const { return pool_; }
  LoginPlan make_plan();
  // For shared links: whether a backend accepted the same a moment ago, so that none need be asked.
  bool find_in_cache();
  // What an answer from the cache must carry as its extension.
  [[nodiscard]] std::string security_events() const;
  // After the login was accepted by `machine`, or with null was found in the cache.
  std::unique_ptr<LinkPoolSet> open_link_pools(LoginMachine* machine);

 private:
  [[nodiscard]] bool changes_password() const { return kind_ == epp::Class::transform; }

  PoolManager& pools_;
  CredentialStore& store_;
  WorkerPool& pool_;
  const std::shared_ptr<const config::Registrar> registrar_;
  const core::Peer& client_;
  const LoginReader read_login_;
  core::Task& task_;
  const std::shared_ptr<LinkGroup> group_;
  Identity identity_;
  core::Secret password_;
  core::Secret new_password_;
  epp::Class kind_;
  bool is_usual_version_;
  PasswordTries::Tries tries_;
  std::uint64_t changes_before_ = 0;
  std::optional<CredentialStore::Change> change_;
};

}  // namespace eppgate::upstream
