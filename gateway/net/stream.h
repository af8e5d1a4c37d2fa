#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gateway/core/byte_stream.h"
#include "gateway/net/socket.h"
#include "gateway/net/tls.h"
#include "gateway/net/tls_socket.h"

namespace eppgate::net {

struct DialOptions {
  std::optional<config::Address> address;  // in place of those that the host resolves to
  std::optional<config::Address> source;
  // Writes what is sent first, in the clear.
  std::function<std::string(const config::SocketAddress& local, const config::SocketAddress& remote)> preamble;
};

// A TCP or local connection, with or without TLS.
class Stream final : public core::Task, private WriteBatcher::Source {
 public:
  using Handshaken = std::function<void(const TlsFailure* failure)>;

  // An accepted connection. With `tls`, `on_handshake` is called once, and must not drop the stream meanwhile.
  Stream(Loop& loop, core::Descriptor socket, Owned<SSL> tls = nullptr, Handshaken on_handshake = {});
  // Resolves, connects, and shakes hands if there is a `tls`.
  Stream(Loop& loop, const config::Endpoint& endpoint, const ClientTls* tls, DialOptions options = {});
  ~Stream() override;

  // Dropping the wire closes the stream in an orderly way.
  static std::unique_ptr<core::ByteStream> as_byte_stream(std::unique_ptr<Stream> stream);

  // After a failed handshake, if the socket has room for it.
  void send_last_words(std::string_view plain_text) const;
  [[nodiscard]] SSL& tls() const { return *tls_; }

 private:
  class AsByteStream;
  enum class State : std::uint8_t { connecting, handshaking, open, flushing, discarding, closed };

  void run() override;
  void on_ready(int events);
  void attach(core::Descriptor socket);
  void connect_next(const std::string& last_error);
  void finish_connecting();
  void note_progress(const Handshaker::Progress& progress);
  void receive();
  void receive_tls();
  Write next_write() override;
  void seal_output();
  void on_written(std::ptrdiff_t result) override;
  void begin_closing();
  void continue_closing();
  void end_input(std::string_view error);
  void fail(const std::string& error);
  void fail_writing(const std::string& error);
  void update_watch();
  [[nodiscard]] std::string_view unsent() const { return std::string_view(leaving_).substr(sent_); }
  [[nodiscard]] std::size_t backlog() const { return output_.size() + leaving_.size() - sent_; }

  struct Dialling {
    std::uint16_t port = 0;
    DialOptions options;
    std::optional<Lookup> lookup;
    std::vector<config::Address> addresses;  // still to try
  };

  Loop& loop_;
  State state_;
  bool has_connected_ = true;
  bool reading_ = true;
  bool input_ended_ = false;
  bool blocked_ = false;    // the socket's buffer is full
  bool backed_up_ = false;  // it has been, since the output was last empty
  bool has_read_ahead_ = false;
  bool released_ = false;
  bool aborted_ = false;
  bool output_holds_secret_ = false;
  bool leaving_holds_secret_ = false;
  core::ByteStreamReader* reader_ = nullptr;
  core::Descriptor socket_;
  TlsSocket tls_socket_;
  Owned<SSL> tls_;
  std::optional<Watch> watch_;
  std::string output_;   // as the owner wrote it
  std::string leaving_;  // earlier output, as the socket is to get it
  std::size_t sent_ = 0;
  std::string unreported_error_;
  core::Time closing_deadline_;
  Handshaken on_handshake_;
  std::unique_ptr<Handshaker::Step> handshake_step_;  // has `tls_` and `socket_` to itself, so it is dropped first
  std::unique_ptr<Dialling> dialling_;
};

std::unique_ptr<core::ByteStream> dial(Loop& loop, const config::Endpoint& endpoint, const ClientTls* tls = nullptr,
                                       DialOptions options = {});

}  // namespace eppgate::net
