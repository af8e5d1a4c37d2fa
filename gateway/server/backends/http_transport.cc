#include "gateway/server/backends/http_transport.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/login.h"
#include "gateway/epp/reply_reader.h"
#include "gateway/epp/responder.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

HttpTransport::HttpTransport(net::HttpClient& http, AbandonedSessions& abandoned, const Snapshot& snapshot,
                             const upstream::Pool& pool, const upstream::Backend& backend, const core::Peer* client,
                             upstream::TransportReader& reader)
    : http_(http),
      abandoned_(abandoned),
      reader_(reader),
      endpoint_(snapshot, pool, backend),
      pool_state_(pool.state),
      pool_(pool.name()),
      backend_(backend.title),
      log_fields_(backend.log_fields()),
      predecessor_timeout_(std::min(pool.settings.connect_timeout, pool.settings.timeout / 3)) {
  if (client != nullptr) session_.client = *client;
  for (int i = 0; i < 4; ++i) session_.id += epp::random_name();
  send({epp::write_hello(endpoint_.envelope), epp::Verb::hello, epp::Class::session, {}});
}

HttpTransport::~HttpTransport() {
  if (login_ && login_->body) core::wipe(*login_->body);
  if (needs_logout_)
    abandoned_.add({pool_, backend_, std::move(session_), http_.now(), is_login_pending_, log_fields_});
}

void HttpTransport::send(const upstream::Message& message) {
  if (std::exchange(is_busy_, true)) {
    if (message.verb == epp::Verb::logout) logout_ = endpoint_.write(session_, message);
    return;
  }
  verb_ = message.verb;
  transaction_ = message.transaction;
  verb_ == epp::Verb::login ? begin_login(message) : start(endpoint_.write(session_, message));
}

void HttpTransport::begin_login(const upstream::Message& login) {
  const xml::Node root = xml::parse_tree(login.frame).value_or(xml::Node{});
  const xml::Node& command = root["command"];
  const auto password = [&](std::string_view name) {
    const std::string core = command["login"][name].token();
    return core::Secret(core == epp::kLoginSecMarker ? command["extension"]["loginSec"][name].token() : core);
  };
  session_.login_id = command["login"]["clID"].token();
  session_.password = password("pw");
  new_password_ = password("newPW");
  login_ = endpoint_.write(session_, login);
  if (endpoint_.settings.auth_path.empty()) return log_out_predecessor();
  password_check_.emplace(http_, endpoint_, session_, std::bind_front(&HttpTransport::on_password_checked, this));
}

void HttpTransport::on_password_checked(PasswordCheck::Result result, const std::string& why) {
  using Result = PasswordCheck::Result;
  std::atomic<bool>& is_known_to_check = pool_state_->has_protected_auth_path;
  if (result == Result::right || result == Result::wrong) is_known_to_check = true;
  const std::string remedy = "; if the login script checks passwords, set http.auth_path: implicit";
  if (result == Result::forbidden && !is_known_to_check && pool_state_->warned_of.add(why))
    log::warning(log_fields_, "{}: {}, which counts as a wrong password{}", backend_, why, remedy);
  if (result == Result::wrong || result == Result::forbidden) return refuse_login(epp::Code::authentication_error);
  // Backends in implicit mode have no such path, and their configurations need not say so.
  const bool seems_implicit =
      result == Result::unprotected && !endpoint_.settings.is_auth_path_given && !is_known_to_check;
  if (result != Result::right && !seems_implicit)
    return reader_.on_unsent("a password cannot be checked, since " + why + remedy);
  if (seems_implicit && pool_state_->warned_of.add(why))
    log::warning(
        log_fields_,
        "{}: {}, so any password will do unless the login script checks it. If it does, set http.auth_path: implicit",
        backend_, why);
  log_out_predecessor();
}

// The registry may have no room for this session until one that it replaces has gone.
void HttpTransport::log_out_predecessor() {
  auto entry = abandoned_.claim(pool_, session_.login_id, backend_, http_.now());
  if (!entry) return send_login();
  net::HttpRequest request = endpoint_.write_logout(entry->session, predecessor_timeout_);
  call_.emplace(http_, std::move(request), [this, old = std::move(*entry)](const net::HttpResponse& response) mutable {
    abandoned_.note_logout(old.id, backend_, endpoint_.read_logout(response, old.session), http_.now());
    send_login();
  });
}

void HttpTransport::send_login() {
  needs_logout_ = is_login_pending_ = true;  // even if its reply is lost
  start(*std::exchange(login_, {}));
}

void HttpTransport::start(net::HttpRequest request) {
  call_.emplace(http_, std::move(request), [this](net::HttpResponse& response) { on_response(response); });
}

void HttpTransport::on_response(net::HttpResponse& response) {
  if (response.error.empty()) return take_reply(response);
  if (response.sent) return reader_.on_closed(response.error);
  if (verb_ == epp::Verb::login) needs_logout_ = false;
  reader_.on_unsent(response.error);
}

void HttpTransport::take_reply(net::HttpResponse& response) {
  const HttpVerdict verdict = endpoint_.read(response, verb_, session_);
  if (verdict.ends_session) needs_logout_ = false;
  if (verb_ == epp::Verb::logout && endpoint_.read_logout(response, session_) != epp::Code::none) needs_logout_ = false;
  if (verb_ == epp::Verb::login) {
    is_login_pending_ = response.status == 504;  // a proxy in front of the registry has given up waiting
    const epp::Code code = epp::read_reply_head(response.body).code;
    const bool is_refusal = code != epp::Code::none && !epp::is_success(code);
    if (verdict.refusal != epp::Code::none && !is_refusal) return refuse_login(verdict.refusal);
    if (is_refusal && (verdict.usable || verdict.refusal != epp::Code::none)) needs_logout_ = false;
    session_.logged_in = verdict.usable && epp::is_success(code);
    if (session_.logged_in && !new_password_.empty()) session_.password = std::exchange(new_password_, {});
  }
  if (!verdict.usable && verdict.refusal == epp::Code::none)
    return reader_.on_closed("it answered with HTTP status " + std::to_string(response.status));
  session_.greeted = true;
  is_busy_ = logout_.has_value();
  if (logout_ && !verdict.ends_session) {
    verb_ = epp::Verb::logout;
    start(*std::exchange(logout_, {}));
  }
  reader_.on_frame(response.body);
  if (verdict.ends_session) reader_.on_closed("it ended the session");
}

void HttpTransport::refuse_login(epp::Code code) {
  needs_logout_ = false;
  std::string reply;
  epp::Responder().write(reply, endpoint_.envelope, {.code = code, .transaction = transaction_});
  reader_.on_frame(reply);
}

}  // namespace eppgate::server
