#include "gateway/server/backends/http_endpoint.h"

#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/transaction.h"

namespace eppgate::server {
namespace {

template <class Value>
Value entry_or_null(const std::map<std::string, Value>& map, const std::string& key) {
  return map.contains(key) ? map.at(key) : nullptr;
}

std::string usual_host_header(const config::Endpoint& server, bool has_tls) {
  const std::string host = config::Endpoint{config::without_final_dot(server.host), server.port}.text();
  return server.port == (has_tls ? 443 : 80) ? host.substr(0, host.rfind(':')) : host;
}

}  // namespace

HttpEndpoint::HttpEndpoint(const Snapshot& snapshot, const upstream::Pool& pool, const upstream::Backend& backend)
    : settings(pool.settings.http),
      envelope(pool.envelope),
      flavour_(flavour_of(pool.settings.protocol)),
      tls_(entry_or_null(snapshot.pool_tls, pool.name())),
      token_(entry_or_null(snapshot.pool_tokens, pool.name())),
      blank_{.server = backend.endpoint,
             .address = backend.address,
             .source = pool.settings.source,
             .tls = tls_.get(),
             .tls_settings = pool.settings.tls.value_or(config::ClientTls{}),
             .max_reply = pool.settings.max_reply} {
  blank_.headers.emplace_back(
      "Host", settings.host.empty() ? usual_host_header(backend.endpoint, tls_ != nullptr) : settings.host);
}

net::HttpRequest HttpEndpoint::write(HttpSession& session, const upstream::Message& message) const {
  if (token_) session.token = token_->token();
  net::HttpRequest request = blank_;
  request.repeatable = message.kind == epp::Class::query || message.verb == epp::Verb::hello;
  flavour_.write(settings, session, message, request);
  return request;
}

net::HttpRequest HttpEndpoint::write_logout(HttpSession& session, core::Duration timeout) const {
  const std::string transaction = epp::fresh_transaction();
  net::HttpRequest request =
      write(session, {epp::write_logout(envelope, transaction), epp::Verb::logout, epp::Class::session, transaction});
  request.timeout = std::chrono::ceil<std::chrono::milliseconds>(timeout);
  return request;
}

net::HttpRequest HttpEndpoint::write_password_check(const HttpSession& session) const {
  net::HttpRequest request = blank_;
  request.repeatable = true;
  server::write_password_check(settings, session, request);
  return request;
}

epp::Code HttpEndpoint::read_logout(const net::HttpResponse& response, HttpSession& session) const {
  if (!response.error.empty()) return epp::Code::none;
  if (response.denies_access()) return epp::Code::authentication_error;  // more tries could lock the account
  if (!read(response, epp::Verb::logout, session).usable) return epp::Code::none;
  const epp::Code code = epp::read_reply_head(response.body).code;
  return code < epp::Code::failed ? code : epp::Code::none;
}

}  // namespace eppgate::server
