#pragma once

#include <memory>
#include <optional>
#include <string>

#include "gateway/epp/command_reader.h"
#include "gateway/upstream/links/channel_set.h"
#include "gateway/upstream/links/login_procedure.h"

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
  ~ClientLogin();

  // True once result() has an outcome. `login` is the same command at every call.
  bool advance(const epp::Command& login);
  [[nodiscard]] Request& result() { return result_; }
  [[nodiscard]] bool has_left() const { return login_ && login_->login().attempts > 0; }
  [[nodiscard]] bool had_wrong_password() const { return wrong_password_; }
  // Null unless the login succeeded.
  std::unique_ptr<ChannelSet> take_channels() { return std::move(channels_); }

 private:
  bool accept_from_cache(const epp::Command& login);
  bool may_connect();
  void send(const epp::Command& login);
  void accept(const epp::Command& login);
  void conclude(LoginProcedure::Status status, const epp::Command& login);
  void leave_line();

  PoolManager& pools_;
  WorkerPool& pool_;
  std::shared_ptr<const config::Registrar> registrar_;
  const core::Peer& client_;
  core::Task& task_;
  LinkGroup& group_;
  bool checking_ = false;
  bool in_line_ = false;
  bool wrong_password_ = false;
  core::Time deadline_;
  std::shared_ptr<const epp::LoginTerms> terms_;
  BackendList tried_;
  std::size_t lost_ = 0;
  std::uint64_t changes_before_ = 0;
  std::optional<CredentialStore::Change> change_;
  std::unique_ptr<LoginProcedure> login_;
  Request result_;
  std::unique_ptr<ChannelSet> channels_;
};

}  // namespace eppgate::upstream
