#pragma once

#include <memory>
#include <optional>
#include <string>

#include "gateway/server/backends/abandoned_sessions.h"
#include "gateway/server/backends/password_check.h"

namespace eppgate::server {

// A backend session as a series of HTTP requests, one at a time. If it is dropped before a logout has been answered,
// the session joins the abandoned ones.
class HttpTransport final : public upstream::Transport {
 public:
  HttpTransport(net::HttpClient& http, AbandonedSessions& abandoned, const Snapshot& snapshot,
                const upstream::Pool& pool, const upstream::Backend& backend, const core::Peer* client,
                upstream::TransportReader& reader);
  ~HttpTransport() override;

  void send(const upstream::Message& message) override;
  [[nodiscard]] bool is_connected() const override { return session_.greeted || (call_ && call_->may_have_left()); }

 private:
  void begin_login(const upstream::Message& login);
  void on_password_checked(PasswordCheck::Result result, const std::string& why);
  void log_out_predecessor();
  void send_login();
  void start(net::HttpRequest request);
  void on_response(net::HttpResponse& response);
  void take_reply(net::HttpResponse& response);
  void refuse_login(epp::Code code);

  net::HttpClient& http_;
  AbandonedSessions& abandoned_;
  upstream::TransportReader& reader_;
  const HttpEndpoint endpoint_;
  const std::shared_ptr<upstream::PoolState> pool_state_;
  const std::string pool_;
  const std::string backend_;
  const log::Fields log_fields_;
  const core::Duration predecessor_timeout_;
  HttpSession session_;
  epp::Verb verb_ = epp::Verb::hello;
  std::string transaction_;
  core::Secret new_password_;
  bool is_busy_ = false;
  bool needs_logout_ = false;
  bool is_login_pending_ = false;           // the registry may be working on it
  std::optional<net::HttpRequest> login_;   // until the steps before it are done
  std::optional<net::HttpRequest> logout_;  // behind a command that was given up on
  std::optional<PasswordCheck> password_check_;
  std::optional<net::HttpClient::Call> call_;
};

}  // namespace eppgate::server
