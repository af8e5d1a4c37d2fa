#pragma once

#include <functional>
#include <list>
#include <memory>
#include <string>

#include "gateway/core/byte_stream.h"
#include "gateway/net/socket.h"

namespace eppgate::server {

// Reads one short request from each connection, up to a terminator, and hands it over with a way to answer.
class RequestServer {
 public:
  class Caller final : public core::Task, private core::ByteStreamReader {
   public:
    Caller(RequestServer& server, std::unique_ptr<core::ByteStream> stream);

    // Dropped if the caller has stopped reading.
    void write(std::string_view bytes);
    void finish(std::string_view bytes);

    std::shared_ptr<void> attachment;  // lives as long as the connection

   private:
    void on_bytes(std::string_view bytes) override;
    void on_end(std::string_view error) override;
    void run() override;

    RequestServer& server_;
    std::unique_ptr<core::ByteStream> stream_;
    std::string request_;
    core::Time deadline_;
    bool handed_over_ = false;
    bool finished_ = false;
  };

  // The caller may hang up before the answer is ready, hence the weak pointer.
  using Handler = std::function<void(std::string_view request, std::weak_ptr<Caller> caller)>;

  RequestServer(net::Loop& loop, std::string terminator, Handler handler)
      : loop_(loop), terminator_(std::move(terminator)), handler_(std::move(handler)) {}

  // Null stops listening. Connections that are open stay.
  void listen_on(std::shared_ptr<core::Descriptor> socket);

 private:
  net::Loop& loop_;
  std::string terminator_;
  Handler handler_;
  std::shared_ptr<core::Descriptor> socket_;
  std::optional<net::Acceptor> acceptor_;
  std::map<Caller*, std::shared_ptr<Caller>> callers_;
};

}  // namespace eppgate::server
