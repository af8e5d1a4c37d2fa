#pragma once

#include <memory>
#include <string>

#include "gateway/core/secret.h"
#include "gateway/epp/framing.h"
#include "gateway/net/stream.h"

namespace eppgate::cli {

// A login with all that the greeting offers. Throws std::runtime_error.
core::Secret login_for(const std::string& greeting, std::string_view id, std::string_view password);

// An EPP client that waits for each reply. Its methods throw std::runtime_error.
class Client final : private core::ByteStreamReader {
 public:
  Client(const config::Endpoint& server, const net::ClientTls* tls);

  [[nodiscard]] const std::string& greeting() const { return greeting_; }
  // How long the latest frame, or else the greeting, was waited for.
  [[nodiscard]] core::Duration last_wait() const { return last_wait_; }
  std::string exchange(std::string_view frame);
  // Both return the reply.
  std::string log_in(std::string_view id, std::string_view password);
  std::string log_out();

 private:
  void on_bytes(std::string_view bytes) override;
  void on_end(std::string_view error) override;
  std::string receive();

  std::string server_;
  net::Loop loop_;
  std::unique_ptr<core::ByteStream> stream_;
  epp::Framer framer_{64 * config::kMiB};
  std::string error_;
  std::string greeting_;
  std::string envelope_;
  core::Duration last_wait_{};
};

}  // namespace eppgate::cli
