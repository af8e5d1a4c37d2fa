#pragma once

#include <memory>
#include <string>

#include "gateway/server/backends/http_flavour.h"
#include "gateway/server/snapshot.h"

namespace eppgate::server {

// Writes requests for one HTTP backend, and reads its responses.
class HttpEndpoint {
 public:
  HttpEndpoint(const Snapshot& snapshot, const upstream::Pool& pool, const upstream::Backend& backend);

  [[nodiscard]] net::HttpRequest write(HttpSession& session, const upstream::Message& message) const;
  [[nodiscard]] net::HttpRequest write_logout(HttpSession& session, core::Duration timeout) const;
  [[nodiscard]] net::HttpRequest write_password_check(const HttpSession& session) const;
  HttpVerdict read(const net::HttpResponse& response, epp::Verb verb, HttpSession& session) const {
    return flavour_.read(response, verb, session);
  }
  // The result code of a logout; none if the registry itself has not answered.
  epp::Code read_logout(const net::HttpResponse& response, HttpSession& session) const;

  const config::Http settings;
  const std::string envelope;

 private:
  const HttpFlavour& flavour_;
  std::shared_ptr<const net::ClientTls> tls_;
  std::shared_ptr<TokenFile> token_;
  net::HttpRequest blank_;
};

}  // namespace eppgate::server
