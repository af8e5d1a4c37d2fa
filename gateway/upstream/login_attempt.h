#pragma once

#include <memory>
#include <optional>
#include <string>

#include "gateway/epp/command_reader.h"
#include "gateway/upstream/access.h"
#include "gateway/upstream/handshake.h"

namespace eppgate::upstream {

// Has the home pool check a client's login: on a backend, or for shared links against what one accepted a
// moment ago.
class LoginAttempt {
 public:
  // `task` is woken whenever advance() may get further.
  LoginAttempt(Hub& hub, const Pool& home, std::shared_ptr<const config::Registrar> registrar, const core::Peer& client,
               core::Task& task);
  LoginAttempt(const LoginAttempt&) = delete;
  LoginAttempt& operator=(const LoginAttempt&) = delete;
  ~LoginAttempt();

  // True once result() has an outcome. `login` is the same command at every call.
  bool advance(const epp::Command& login);
  [[nodiscard]] Request& result() { return result_; }
  [[nodiscard]] bool has_left() const { return handshake_ && handshake_->login().attempts > 0; }
  [[nodiscard]] bool had_wrong_password() const { return wrong_password_; }
  // Null unless the login succeeded.
  std::unique_ptr<Access> take_access() { return std::move(access_); }

 private:
  bool accept_from_cache(const epp::Command& login);
  bool may_connect();
  void send(const epp::Command& login);
  void accept(const epp::Command& login);
  void conclude(Handshake::Status status, const epp::Command& login);
  void leave_line();

  Hub& hub_;
  LocalPool& pool_;
  std::shared_ptr<const config::Registrar> registrar_;
  const core::Peer& client_;
  core::Task& task_;
  Lender& lender_;
  bool checking_ = false;
  bool in_line_ = false;
  bool wrong_password_ = false;
  core::Time deadline_;
  std::shared_ptr<const epp::LoginTerms> terms_;
  BackendList tried_;
  std::size_t lost_ = 0;
  std::uint64_t changes_before_ = 0;
  std::optional<CredentialBook::Change> change_;
  std::unique_ptr<Handshake> handshake_;
  Request result_;
  std::unique_ptr<Access> access_;
};

}  // namespace eppgate::upstream
