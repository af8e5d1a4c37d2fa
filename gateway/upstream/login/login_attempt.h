#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "gateway/core/secret.h"
#include "gateway/upstream/links/link.h"

namespace eppgate::upstream {

// Takes a new link to one backend from connecting to the answer to its login, waking `task` at each step.
class LoginAttempt final : private LinkOwner {
 public:
  enum class Status : std::uint8_t { connecting, greeted, waiting, ended };

  LoginAttempt(Dialer& dialer, WorkerPool& pool, WorkerBackend& backend, const std::string& registrar,
               const core::Peer* client, core::Duration patience, core::Task& task);
  LoginAttempt(const LoginAttempt&) = delete;
  LoginAttempt& operator=(const LoginAttempt&) = delete;
  ~LoginAttempt();

  // Applies timeouts, and sets the task's alarm for the next.
  Status advance();
  // `is_repeat` says that a backend may have seen this clTRID.
  void send(core::Secret frame, epp::Class kind, std::string_view transaction, bool is_repeat);

  [[nodiscard]] bool has_left() const { return login_.attempts > 0; }
  // Once it has ended, this has its outcome.
  [[nodiscard]] Request& login() { return login_; }
  [[nodiscard]] Link& link() const { return *link_; }
  [[nodiscard]] std::string describe_failure() const;
  std::unique_ptr<Link> take_link() { return std::move(link_); }

 private:
  void on_result(Link& link, Request& request) override;
  void on_link_change() override { task_.wake(); }

  WorkerPool& pool_;
  core::Task& task_;
  core::Secret frame_;
  std::string transaction_;
  Request login_;
  std::unique_ptr<Link> link_;
};

}  // namespace eppgate::upstream
