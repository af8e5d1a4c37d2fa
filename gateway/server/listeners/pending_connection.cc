#include "gateway/server/listeners/pending_connection.h"

#include <algorithm>
#include <utility>

#include <sys/socket.h>

#include "gateway/https/response.h"
#include "gateway/net/proxy_protocol.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {
namespace {

constexpr core::Duration kLongestHealthCheck = std::chrono::milliseconds(250);

}  // namespace

PendingConnection::PendingConnection(net::Loop& loop, session::Context& context,
                                     std::shared_ptr<const Snapshot> snapshot, const config::Listener& entrance,
                                     core::Descriptor socket, std::function<void(PendingConnection&)> on_done)
    : Task(loop.scheduler()),
      listener(entrance),
      loop_(loop),
      context_(context),
      snapshot_(std::move(snapshot)),
      on_done_(std::move(on_done)),
      deadline_(now() + snapshot_->settings().sessions.login_timeout),
      socket_(std::move(socket)) {
  peer.address = net::peer_address_of(socket_.get());
  peer.local_address = net::local_address_of(socket_.get());
  // HAProxy resets a check at once, often before it is accepted. Nobody can then tell whose it was.
  if (peer.address.port == 0) {
    end_health_check();
  } else if (config::contains(listener.proxy_from, peer.address.address)) {
    step_ = Step::reading_header;
    watch_.emplace(loop_, socket_.get(), [this](int /*events*/) { on_readable(); }).want(UV_READABLE);
  }
  wake();
}

void PendingConnection::run() {
  if (step_ == Step::admitting) admit();
  if (now() >= deadline_) {
    const net::TlsFailure timeout{"timeout",
                                  "the client did not finish in time; does it expect a greeting in plain text?"};
    if (step_ == Step::reading_header) refuse({"proxy_header", "no PROXY header came in time"});
    if (step_ == Step::awaiting_refusal) refuse(refusal_);
    if (step_ == Step::handshaking) on_handshake(&timeout);
  }
  if (step_ == Step::done) return end_after_turn([this] { std::exchange(on_done_, {})(*this); });
  wake_by(deadline_);
}

// It peeks, since the bytes after the header belong to TLS.
void PendingConnection::on_readable() {
  if (step_ != Step::reading_header && step_ != Step::awaiting_refusal) return;
  const std::span<char> buffer = loop_.read_buffer();
  const ssize_t count = recv(socket_.get(), buffer.data(), buffer.size(), MSG_PEEK);
  if (count < 0 && errno == EAGAIN) return;
  if (count <= 0) return end_health_check();
  if (step_ == Step::awaiting_refusal) return refuse(refusal_);
  read_proxy_header({buffer.data(), static_cast<std::size_t>(count)});
}

void PendingConnection::read_proxy_header(std::string_view bytes) {
  using Status = net::ProxyHeader::Status;
  const std::size_t before = proxy_header_.size();
  const net::ProxyHeader header = net::read_proxy_header(proxy_header_.append(bytes));
  if (header.status == Status::malformed)
    return refuse({"proxy_header", "it is in proxy_from, but sent no valid PROXY header"});
  const bool is_complete = header.status == Status::complete;
  recv(socket_.get(), loop_.read_buffer().data(), (is_complete ? header.size : proxy_header_.size()) - before, 0);
  if (!is_complete) return;
  is_balancers_own_ = header.is_local || header.source == peer.address;  // version 1 has no LOCAL
  peer.address = header.source.value_or(peer.address);
  peer.local_address = header.destination.value_or(peer.local_address);
  step_ = Step::admitting;
  wake();
}

void PendingConnection::admit() {
  watch_.reset();
  const std::string client = peer.address.address.client_key().text();
  const std::optional<Refusal> refusal = is_balancers_own_ ? std::nullopt : apply_address_limits(client);
  login_permit =
      context_.shared.caps.take_local("address:" + client, snapshot_->settings().sessions.before_login_per_address);
  if (!login_permit) {
    return refuse(refusal.value_or(
        Refusal{"before_login_per_address",
                "its address has too many connections that have not logged in (before_login_per_address)"}));
  }
  if (refusal) {
    refusal_ = *refusal;
    step_ = Step::awaiting_refusal;
    deadline_ = std::min(deadline_, now() + kLongestHealthCheck);
    return watch_.emplace(loop_, socket_.get(), [this](int /*events*/) { on_readable(); }).want(UV_READABLE);
  }
  net::Owned<SSL> tls = snapshot_->listener_tls.at(listener.name)->start();
  if (!tls) return refuse({"resources", "there is no memory for TLS"});
  step_ = Step::handshaking;
  stream_ = std::make_unique<net::Stream>(loop_, std::move(socket_), std::move(tls),
                                          [this](const net::TlsFailure* failure) { on_handshake(failure); });
}

bool PendingConnection::is_in_networks() const {
  return listener.networks.empty() || config::contains(listener.networks, peer.address.address);
}

std::optional<PendingConnection::Refusal> PendingConnection::apply_address_limits(const std::string& client) {
  if (!is_in_networks()) return Refusal{"network", "its address is outside the listener's networks"};
  const auto& rate = snapshot_->settings().sessions.connection_rate;
  if (!rate) return {};
  const auto quota = context_.shared.ledger.table("(connections)").quota(client, false);
  const policy::Allowance allowance{.window = policy::Window::bucket(*rate), .revision = snapshot_->config->revision};
  quota->adopt(allowance, scheduler());
  if (quota->spend(allowance.window, 1, scheduler()).is_made) return {};
  return Refusal{"connection_rate", "its address connects too often"};
}

void PendingConnection::on_handshake(const net::TlsFailure* failure) {
  const bool has_hung_up = failure != nullptr && failure->cause == "closed";
  if (has_hung_up && BIO_number_read(SSL_get_rbio(&stream_->tls())) == 0) return end_health_check();
  if (is_balancers_own_ && (failure != nullptr || !is_in_networks())) return end_health_check();
  finish();
  succeeded_ = failure == nullptr;
  if (failure == nullptr) {
    net::ServerTls::describe_client(stream_->tls(), peer);
    return context_.count(telemetry::kHandshakes, {listener.name, peer.resumed ? "resumed" : "full"});
  }
  context_.count(telemetry::kHandshakeFailures, {listener.name, std::string(failure->cause)});
  if (failure->is_plain_http && listener.transport == config::Transport::https) {
    std::string response;
    https::write_fault(
        response,
        {https::Status::bad_request, "this port serves EPP over HTTPS; use https://, with a client certificate"},
        scheduler().wall());
    stream_->send_last_words(response);
  }
  if (failure->certificate) peer.certificate = *failure->certificate;
  log::at(has_hung_up ? log::Level::debug : log::Level::warning, {.address = peer.address.address.text()},
          "listener {}: TLS handshake with {} failed: {}{}", listener.name, peer.address.text(), failure->text,
          failure->certificate ? "; " + peer.certificate.text() : "");
  add_to_history("handshake_failed", {failure->cause, failure->text});
}

void PendingConnection::refuse(const Refusal& refusal) {
  finish();
  context_.count(telemetry::kRefusedConnections, {listener.name, std::string(refusal.cause)});
  log::warning({.address = peer.address.address.text()}, "listener {}: refused {}: {}", listener.name,
               peer.address.text(), refusal.why);
  add_to_history("refused", refusal);
}

void PendingConnection::add_to_history(const char* kind, const Refusal& refusal) const {
  auto event = telemetry::ConnectionEvent::of(peer, listener.name, scheduler().wall());
  event.kind = kind;
  event.cause = refusal.cause;
  event.reason = refusal.why;
  context_.shared.history.add(std::move(event));
}

void PendingConnection::end_health_check() {
  finish();
  context_.count(telemetry::kHealthChecks, {listener.name});
  log::debug({.address = peer.address.address.text()}, "listener {}: a health check from {}", listener.name,
             peer.address.text());
}

void PendingConnection::finish() {
  step_ = Step::done;
  wake();
}

}  // namespace eppgate::server
