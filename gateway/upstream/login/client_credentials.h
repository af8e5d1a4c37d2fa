#pragma once

#include <memory>
#include <optional>
#include <string>

#include "gateway/epp/command_reader.h"
#include "gateway/upstream/links/link_pool_set.h"

namespace eppgate::upstream {

// Has the home pool check a client's login: on a backend, or for shared links against what one accepted a
// moment ago.
class ClientLogin {
 public:
  // `task` is woken whenever advance() may get further.
  ClientLogin(PoolManager& pools, const Pool& home, std::shared_ptr<const config::Registrar> registrar,
              const core::Peer& client, core::Task& task);
  ClientLogin(const ClientLogin&) = delete;
  ClientLogin& operator=(const ClientLogin&) = delete;
  ~ClientLogin() { pools_.remove_login(task_); }

  // True once result() has an outcome. `login` is the same command at every call.
  bool advance(const epp::Command& login);
  [[nodiscard]] Request& result() { return procedure_.answer(); }
  // What an answer from the cache must carry as its extension.
  [[nodiscard]] const std::string& security_events() const { return security_events_; }
  // No further backend will be asked.
  void stop() { procedure_.stop(); }
  [[nodiscard]] bool is_held() const { return procedure_.is_held(); }
  [[nodiscard]] bool is_paused() const { return is_held() && pool_.paused(task_.now()); }
  [[nodiscard]] bool has_left() const { return procedure_.has_left(); }
  [[nodiscard]] bool had_wrong_password() const { return procedure_.result() == LoginResult::bad_credentials; }
  // Null unless the login succeeded.
  std::unique_ptr<LinkPoolSet> take_link_pools() { return std::move(link_pools_); }

 private:
  LoginProcedure::Plan plan();
  bool accept_from_cache(const epp::Command& login);
  void send(const epp::Command& login);
  void conclude(const epp::Command& login);
  void accept(const epp::Command& login);

  PoolManager& pools_;
  CredentialStore& store_;
  WorkerPool& pool_;
  std::shared_ptr<const config::Registrar> registrar_;
  const core::Peer& client_;
  core::Task& task_;
  LinkGroup& group_;
  Identity identity_;
  std::uint64_t changes_before_ = 0;
  std::optional<CredentialStore::Change> change_;
  LoginProcedure procedure_;
  std::string security_events_;
  std::unique_ptr<LinkPoolSet> link_pools_;
};

}  // namespace eppgate::upstream
