#include "gateway/server/backends/http_transport.h"

#include <utility>

#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/responder.h"

namespace eppgate::server {
namespace {

template <class Value>
Value entry_or_null(const std::map<std::string, Value>& map, const std::string& key) {
  return map.contains(key) ? map.at(key) : nullptr;
}

}  // namespace

HttpTransport::HttpTransport(net::HttpClient& http, const Snapshot& snapshot, const upstream::Pool& pool,
                             const upstream::Backend& backend, const core::Peer* client,
                             upstream::TransportReader& reader)
    : http_(http),
      reader_(reader),
      flavour_(flavour_of(pool.settings.protocol)),
      settings_(pool.settings.http),
      envelope_(snapshot.settings().validation.envelope),
      tls_(entry_or_null(snapshot.pool_tls, pool.name())),
      token_(entry_or_null(snapshot.pool_tokens, pool.name())),
      blank_{.server = backend.endpoint,
             .tls = tls_.get(),
             .tls_settings = pool.settings.tls.value_or(config::ClientTls{}),
             .max_reply = pool.settings.max_reply} {
  if (!settings_.host.empty()) blank_.headers.emplace_back("Host", settings_.host);
  if (client != nullptr) session_.client = *client;
  for (int i = 0; i < 4; ++i) session_.id += epp::random_name();
  send({epp::write_hello(envelope_), epp::Verb::hello, epp::Class::session, {}});
}

HttpTransport::~HttpTransport() = default;

void HttpTransport::send(const upstream::Message& message) {
  if (std::exchange(busy_, true)) return;  // a logout behind a command that was given up on; the link times out
  verb_ = message.verb;
  transaction_ = message.transaction;
  if (verb_ == epp::Verb::login) note_login(message.frame);
  if (token_) session_.token = token_->token();
  net::HttpRequest request = blank_;
  request.repeatable = message.kind == epp::Class::query || verb_ == epp::Verb::hello;
  flavour_.write(settings_, session_, message, request);
  call_.emplace(http_, std::move(request), [this](net::HttpResponse& response) { on_response(response); });
}

void HttpTransport::note_login(std::string_view frame) {
  const xml::Node root = xml::parse_tree(frame).value_or(xml::Node{});
  const xml::Node& command = root["command"];
  const auto password = [&](std::string_view name) {
    const std::string core = command["login"][name].token();
    return core::Secret(core == epp::kLoginSecMarker ? command["extension"]["loginSec"][name].token() : core);
  };
  session_.login_id = command["login"]["clID"].token();
  session_.password = password("pw");
  new_password_ = password("newPW");
}

void HttpTransport::on_response(net::HttpResponse& response) {
  busy_ = false;
  if (!response.error.empty())
    return response.sent ? reader_.on_closed(response.error) : reader_.on_unsent(response.error);
  const HttpVerdict verdict = flavour_.read(response, verb_, session_);
  const epp::Code code = verb_ == epp::Verb::login ? epp::read_reply_head(response.body).code : epp::Code::none;
  if (verdict.refusal != epp::Code::none) {
    if (code == epp::Code::none || epp::is_success(code))
      epp::Responder().write(response.body, envelope_, {.code = verdict.refusal, .transaction = transaction_});
  } else if (!verdict.usable) {
    return reader_.on_closed("it answered with HTTP status " + std::to_string(response.status));
  } else if (epp::is_success(code)) {
    session_.logged_in = true;
    if (!new_password_.empty()) session_.password = std::exchange(new_password_, {});
  }
  session_.greeted = true;
  reader_.on_frame(response.body);
  if (verdict.ends_session) reader_.on_closed("it ended the session");
}

}  // namespace eppgate::server
