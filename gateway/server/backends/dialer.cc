#include "gateway/server/backends/dialer.h"

#include "gateway/net/proxy_protocol.h"
#include "gateway/net/stream.h"
#include "gateway/server/backends/http_transport.h"
#include "gateway/upstream/links/framed_transport.h"

namespace eppgate::server {

std::unique_ptr<upstream::Transport> SocketDialer::dial(const upstream::Pool& pool, const upstream::Backend& backend,
                                                        const core::Peer* client, upstream::TransportReader& reader) {
  if (pool.settings.protocol != config::Protocol::tcp) {
    if (!http_) http_ = std::make_unique<net::HttpClient>(loop_);
    return std::make_unique<HttpTransport>(*http_, *snapshot_, pool, backend, client, reader);
  }
  const net::ClientTls* tls = pool.settings.tls ? snapshot_->pool_tls.at(pool.name()).get() : nullptr;
  return std::make_unique<upstream::FramedTransport>(
      net::dial(loop_, backend.endpoint, tls, pool.settings.send_proxy ? net::write_proxy_header(client) : ""),
      pool.settings.max_reply, reader);
}

}  // namespace eppgate::server
