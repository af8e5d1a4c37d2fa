#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "gateway/net/stream.h"
#include "gateway/server/snapshot.h"
#include "gateway/session/context.h"

namespace eppgate::server {

// A connection on its way to being a session: the PROXY header, the limits that apply before any costly work,
// and the TLS handshake.
class Arrival final : public core::Task {
 public:
  // `on_done` is called on the arrival's own turn and must drop it. If `stream` is then set, the client is in.
  Arrival(net::Loop& loop, session::Context& context, std::shared_ptr<const Snapshot> snapshot,
          const config::Listener& entrance, core::Descriptor socket, std::function<void(Arrival&)> on_done);

  const config::Listener& listener;
  core::Peer peer;
  std::unique_ptr<policy::Permit> login_permit;

  [[nodiscard]] bool succeeded() const { return succeeded_; }
  std::unique_ptr<core::Wire> take_wire() { return net::Stream::as_wire(std::move(stream_)); }

 private:
  void run() override;
  void read_proxy_header();
  void admit();
  void on_handshake(const net::TlsFailure* failure);
  void refuse(std::string_view cause, std::string_view why);

  net::Loop& loop_;
  session::Context& context_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::function<void(Arrival&)> on_done_;
  core::Time deadline_;
  core::Descriptor socket_;
  std::optional<net::Watch> watch_;
  std::string proxy_header_;
  bool header_read_ = false;
  bool done_ = false;
  bool succeeded_ = false;
  std::unique_ptr<net::Stream> stream_;
};

}  // namespace eppgate::server
