#pragma once

#include <cstdint>
#include <memory>

#include "gateway/core/secret.h"
#include "gateway/upstream/links/link.h"

namespace eppgate::upstream {

class PoolManager;

// Takes a new link from connecting to the answer to its login, waking `task` at each step.
class LoginProcedure final : private LinkOwner {
 public:
  enum class Status : std::uint8_t {
    connecting,
    greeted,  // waits for send_login
    waiting,
    accepted,
    refused,      // the reply is the registry's verdict
    unreachable,  // the login had no effect
    lost,         // the login left, and no reply came
  };

  LoginProcedure(PoolManager& pools, WorkerPool& pool, WorkerBackend& backend, const core::Peer* client,
                 core::Task& task);
  LoginProcedure(const LoginProcedure&) = delete;
  LoginProcedure& operator=(const LoginProcedure&) = delete;
  ~LoginProcedure();

  // Applies timeouts, and sets the task's alarm for the next.
  Status advance();
  // What the login may ask for.
  [[nodiscard]] epp::Menu offer();
  void send_login(const core::Secret& frame, epp::Class kind, std::string_view transaction);

  [[nodiscard]] Request& login() { return login_; }
  [[nodiscard]] WorkerBackend& backend() const { return backend_; }
  std::unique_ptr<Link> take_link() { return std::move(link_); }

 private:
  void on_result(Request& request) override;
  void on_link_change() override { task_.wake(); }

  PoolManager& pools_;
  WorkerPool& pool_;
  WorkerBackend& backend_;
  core::Task& task_;
  Request login_;
  std::unique_ptr<Link> link_;
};

// Whether a refusal is about the credentials, and so counts towards locking the account.
constexpr bool refuses_credentials(epp::Code code) {
  return code == epp::Code::authentication_error || code == epp::Code::authorization_error ||
         code == epp::Code::invalid_auth_info || code == epp::Code::authentication_closing;
}

}  // namespace eppgate::upstream
