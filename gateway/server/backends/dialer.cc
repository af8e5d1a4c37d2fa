#include "gateway/server/backends/dialer.h"

#include "gateway/net/proxy_protocol.h"
#include "gateway/net/stream.h"
#include "gateway/server/backends/http_transport.h"
#include "gateway/upstream/links/framed_transport.h"

namespace eppgate::server {
namespace {

net::DialOptions dial_options(const config::Pool& pool, const upstream::Backend& backend, const core::Peer* client) {
  net::DialOptions options{backend.address, pool.source};
  if (pool.send_proxy == config::SendProxy::none) return options;
  const bool with_tls = pool.send_proxy == config::SendProxy::full;
  if (client != nullptr) {
    options.preamble = [header = net::write_proxy_header(*client, with_tls)](const auto&, const auto&) {
      return header;
    };
  } else {
    options.preamble = [with_tls, is_local = backend.takes_only_local_probes.load()](const auto& local,
                                                                                     const auto& remote) {
      return net::write_own_proxy_header(local, remote, with_tls, is_local);
    };
  }
  return options;
}

}  // namespace

std::unique_ptr<upstream::Transport> SocketDialer::dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                                        const core::Peer* client, upstream::TransportReader& reader) {
  if (pool.settings.protocol != config::Protocol::tcp) {
    if (!http_) http_ = std::make_unique<net::HttpClient>(loop_);
    return std::make_unique<HttpTransport>(*http_, abandoned_, *snapshot_, pool, backend, client, reader);
  }
  const net::ClientTls* tls = pool.settings.tls ? snapshot_->pool_tls.at(pool.name()).get() : nullptr;
  return std::make_unique<upstream::FramedTransport>(
      net::dial(loop_, backend.endpoint, tls, dial_options(pool.settings, backend, client)), pool.settings.max_reply,
      reader);
}

}  // namespace eppgate::server
