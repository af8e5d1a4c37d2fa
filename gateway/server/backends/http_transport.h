#pragma once

#include <memory>
#include <optional>
#include <string>

#include "gateway/server/backends/http_flavour.h"
#include "gateway/server/snapshot.h"

namespace eppgate::server {

// A backend session as a series of HTTP requests, one at a time.
class HttpTransport final : public upstream::Transport {
 public:
  HttpTransport(net::HttpClient& http, const Snapshot& snapshot, const upstream::Pool& pool,
                const upstream::Backend& backend, const core::Peer* client, upstream::TransportReader& reader);
  ~HttpTransport() override;

  void send(const upstream::Message& message) override;

 private:
  void note_login(std::string_view frame);
  void on_response(net::HttpResponse& response);

  net::HttpClient& http_;
  upstream::TransportReader& reader_;
  const HttpFlavour& flavour_;
  config::Http settings_;
  std::string envelope_;
  std::shared_ptr<const net::ClientTls> tls_;
  std::shared_ptr<TokenFile> token_;
  net::HttpRequest blank_;
  HttpSession session_;
  epp::Verb verb_ = epp::Verb::hello;
  std::string transaction_;
  core::Secret new_password_;
  bool busy_ = false;
  std::optional<net::HttpClient::Call> call_;
};

}  // namespace eppgate::server
