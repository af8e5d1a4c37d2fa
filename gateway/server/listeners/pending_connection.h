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
// and the TLS handshake. Load balancers' health checks end here, and are no faults.
class PendingConnection final : public core::Task {
 public:
  // `on_done` is called on the arrival's own turn and must drop it. If `stream` is then set, the client is in.
  PendingConnection(net::Loop& loop, session::Context& context, std::shared_ptr<const Snapshot> snapshot,
                    const config::Listener& entrance, core::Descriptor socket,
                    std::function<void(PendingConnection&)> on_done);

  const config::Listener& listener;
  core::Peer peer;
  std::unique_ptr<policy::Permit> login_permit;

  [[nodiscard]] bool succeeded() const { return succeeded_; }
  std::unique_ptr<core::ByteStream> take_stream() { return net::Stream::as_byte_stream(std::move(stream_)); }

 private:
  enum class Step : std::uint8_t {
    reading_header,
    admitting,
    awaiting_refusal,  // it is refused if it speaks or stays, and was a health check if it hangs up
    handshaking,
    done,
  };

  struct Refusal {
    std::string_view cause;
    std::string_view why;
  };

  void run() override;
  void on_readable();
  void read_proxy_header(std::string_view bytes);
  void admit();
  std::optional<Refusal> apply_address_limits(const std::string& client);
  [[nodiscard]] bool is_in_networks() const;
  void on_handshake(const net::TlsFailure* failure);
  void refuse(const Refusal& refusal);
  void add_to_history(const char* kind, const Refusal& refusal) const;
  void end_health_check();
  void finish();

  net::Loop& loop_;
  session::Context& context_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::function<void(PendingConnection&)> on_done_;
  core::Time deadline_;
  core::Descriptor socket_;
  std::optional<net::Watch> watch_;
  std::string proxy_header_;
  Step step_ = Step::admitting;
  Refusal refusal_;
  bool is_balancers_own_ = false;  // by its PROXY header
  bool succeeded_ = false;
  std::unique_ptr<net::Stream> stream_;
};

}  // namespace eppgate::server
