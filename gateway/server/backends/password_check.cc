#include "gateway/server/backends/password_check.h"

#include <utility>

namespace eppgate::server {

PasswordCheck::PasswordCheck(net::HttpClient& http, const HttpEndpoint& endpoint, const HttpSession& session, Done done)
    : http_(http), endpoint_(endpoint), anonymous_{.id = session.id}, done_(std::move(done)) {
  call_.emplace(http_, endpoint_.write_password_check(session),
                [this](const net::HttpResponse& response) { on_response(response, true); });
}

void PasswordCheck::on_response(const net::HttpResponse& response, bool had_password) {
  const std::string path = "http.auth_path " + endpoint_.settings.auth_path;
  if (!response.error.empty()) return done_(Result::impossible, path + " failed: " + response.error);
  if (had_password && response.status == 403) return done_(Result::forbidden, path + " gave the HTTP status 403");
  if (response.denies_access()) return done_(had_password ? Result::wrong : Result::right, {});
  if (response.status / 100 != 2 && response.status != 404)
    return done_(Result::impossible, path + " gave the HTTP status " + std::to_string(response.status));
  if (!had_password) return done_(Result::unprotected, path + " asks for no password");
  call_.emplace(http_, endpoint_.write_password_check(anonymous_),
                [this](const net::HttpResponse& second) { on_response(second, false); });
}

}  // namespace eppgate::server
