#include "gateway/server/listeners/arrival.h"

#include <utility>

#include <sys/socket.h>

#include "gateway/net/proxy_protocol.h"
#include "gateway/telemetry/families.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

Arrival::Arrival(net::Loop& loop, session::Context& context, std::shared_ptr<const Snapshot> snapshot,
                 const config::Listener& entrance, core::Descriptor socket, std::function<void(Arrival&)> on_done)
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
  header_read_ = !config::contains(listener.proxy_from, peer.address.address);
  if (!header_read_)
    watch_.emplace(loop_, socket_.get(), [this](int /*events*/) { read_proxy_header(); }).want(UV_READABLE);
  wake();
}

void Arrival::run() {
  if (!done_ && header_read_ && !stream_) admit();
  if (!done_ && now() >= deadline_) {
    const net::TlsFailure failure{"timeout",
                                  "the client did not finish in time; does it expect a greeting in plain text?"};
    header_read_ ? on_handshake(&failure) : refuse("proxy_header", "no PROXY header came in time");
  }
  if (done_) return std::exchange(on_done_, {})(*this);
  wake_by(deadline_);
}

// It peeks, since the bytes after the header belong to TLS.
void Arrival::read_proxy_header() {
  if (header_read_ || done_) return;
  const std::span<char> buffer = loop_.read_buffer();
  const ssize_t count = recv(socket_.get(), buffer.data(), buffer.size(), MSG_PEEK);
  if (count < 0 && errno == EAGAIN) return;
  if (count <= 0) {
    done_ = true;  // a balancer's health check
    return wake();
  }
  const std::size_t before = proxy_header_.size();
  const net::ProxyHeader header =
      net::read_proxy_header(proxy_header_.append(buffer.data(), static_cast<std::size_t>(count)));
  if (header.status == net::ProxyHeader::Status::malformed)
    return refuse("proxy_header", "it is in proxy_from, but sent no valid PROXY header");
  header_read_ = header.status == net::ProxyHeader::Status::complete;
  recv(socket_.get(), buffer.data(), (header_read_ ? header.size : proxy_header_.size()) - before, 0);
  if (!header_read_) return;
  peer.address = header.source.value_or(peer.address);
  peer.local_address = header.destination.value_or(peer.local_address);
  wake();
}

void Arrival::admit() {
  watch_.reset();
  const config::Sessions& limits = snapshot_->settings().sessions;
  const std::string client = peer.address.address.client_key().text();
  if (!listener.networks.empty() && !config::contains(listener.networks, peer.address.address))
    return refuse("network", "its address is outside the listener's networks");
  if (const auto& rate = limits.connection_rate) {
    const auto account = context_.shared.ledger.book("(connections)").account(client, false);
    if (!account->tally.spend(policy::Window::bucket(*rate), 1, scheduler()).spent)
      return refuse("connection_rate", "its address connects too often");
  }
  login_permit = context_.shared.caps.take_local("address:" + client, limits.before_login_per_address);
  if (!login_permit)
    return refuse("before_login_per_address",
                  "its address has too many connections that have not logged in (before_login_per_address)");
  net::Owned<SSL> tls = snapshot_->listener_tls.at(listener.name)->start();
  if (!tls) return refuse("resources", "there is no memory for TLS");
  stream_ = std::make_unique<net::Stream>(loop_, std::move(socket_), std::move(tls),
                                          [this](const net::TlsFailure* failure) { on_handshake(failure); });
}

void Arrival::on_handshake(const net::TlsFailure* failure) {
  done_ = true;
  succeeded_ = failure == nullptr;
  wake();
  if (failure == nullptr) {
    net::ServerTls::describe_client(stream_->tls(), peer);
    return context_.count(telemetry::kHandshakes, {listener.name, peer.resumed ? "resumed" : "full"});
  }
  context_.count(telemetry::kHandshakeFailures, {listener.name, std::string(failure->cause)});
  log::at(failure->cause == "closed" ? log::Level::debug : log::Level::warning,
          "listener {}: TLS handshake with {} failed: {}", listener.name, peer.address.text(), failure->text);
}

void Arrival::refuse(std::string_view cause, std::string_view why) {
  done_ = true;
  wake();
  context_.count(telemetry::kRefusedConnections, {listener.name, std::string(cause)});
  log::warning("listener {}: refused {}: {}", listener.name, peer.address.text(), why);
}

}  // namespace eppgate::server
