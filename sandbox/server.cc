#include "sandbox/server.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/framing.h"
#include "gateway/epp/reply_reader.h"

namespace eppgate::sandbox {

class Port::Connection final : public core::Task, private core::ByteStreamReader {
 public:
  Connection(Port& port, std::unique_ptr<core::ByteStream> wire)
      : Task(port.loop_.scheduler()), port_(port), wire_(std::move(wire)) {
    wire_->set_reader(*this);
    epp::append_frame(wire_->output(), port_.registry_.greeting(scheduler().wall()));
  }

  std::string registrar;

 private:
  void on_bytes(std::string_view bytes) override {
    if (ended_) return;
    for (framer_.feed(bytes); !ended_ && framer_.status() == epp::Framer::Status::whole;) {
      const std::string reply = port_.registry_.answer(framer_.take(), registrar, scheduler().wall());
      epp::append_frame(wire_->output(), reply);
      ended_ = epp::ends_session(epp::read_reply_head(reply).code);
    }
    ended_ = ended_ || framer_.status() == epp::Framer::Status::bad_length;
    framer_.keep();
    wire_->set_reading(wire_->backlog() <= config::kMiB);
    if (ended_) wake();
  }

  void on_end(std::string_view /*error*/) override { wake(); }
  void on_drained() override { wire_->set_reading(true); }
  void run() override { port_.connections_.erase(this); }

  Port& port_;
  std::unique_ptr<core::ByteStream> wire_;
  epp::Framer framer_{config::kMiB};
  bool ended_ = false;
};

Port::Port(net::Loop& loop, Registry& registry, const config::SocketAddress& address, const net::ServerTls* tls)
    : loop_(loop),
      registry_(registry),
      socket_(net::listen_on(address)),
      acceptor_(loop, socket_.get(), [this, tls](core::Descriptor socket) {
        if (!socket) return;
        auto stream = std::make_unique<net::Stream>(loop_, std::move(socket), tls != nullptr ? tls->start() : nullptr);
        auto connection = std::make_unique<Connection>(*this, net::Stream::as_byte_stream(std::move(stream)));
        Connection* key = connection.get();
        connections_.emplace(key, std::move(connection));
      }) {}

Port::~Port() = default;

std::size_t Port::sessions() const {
  return static_cast<std::size_t>(
      std::ranges::count_if(connections_, [](const auto& entry) { return !entry.second->registrar.empty(); }));
}

}  // namespace eppgate::sandbox
