#pragma once

#include <functional>
#include <optional>
#include <string>

#include "gateway/server/backends/http_endpoint.h"

namespace eppgate::server {

// Asks Apache whether a password opens `auth_path`, as mod_epp does. The path need not exist, so a 404 is a yes. A path
// that nothing protects says the same to any password, so a second request without one must be refused.
class PasswordCheck {
 public:
  enum class Result : std::uint8_t { right, wrong, forbidden, unprotected, impossible };
  // `why` goes with the last three. It must not drop the check.
  using Done = std::function<void(Result result, const std::string& why)>;

  PasswordCheck(net::HttpClient& http, const HttpEndpoint& endpoint, const HttpSession& session, Done done);

 private:
  void on_response(const net::HttpResponse& response, bool had_password);

  net::HttpClient& http_;
  const HttpEndpoint& endpoint_;
  HttpSession anonymous_;
  Done done_;
  std::optional<net::HttpClient::Call> call_;
};

}  // namespace eppgate::server
