#include "gateway/net/stream.h"

#include <algorithm>
#include <utility>

#include <openssl/err.h>
#include <sys/socket.h>

#include "gateway/core/secret.h"

namespace eppgate::net {
namespace {

using namespace std::chrono_literals;

constexpr core::Duration kFlushTime = 10s;
constexpr core::Duration kDiscardTime = 2s;
constexpr std::size_t kNotableBacklog = std::size_t{32} * 1024;
constexpr std::size_t kLargestRecord = std::size_t{16} * 1024;
// For what TLS sends of its own accord between two writes of ours. A peer could provoke that without end.
constexpr std::size_t kRoomForAlerts = std::size_t{16} * 1024;

}  // namespace

class Stream::AsByteStream final : public core::ByteStream {
 public:
  explicit AsByteStream(std::unique_ptr<Stream> stream) : stream_(std::move(stream)) {}

  ~AsByteStream() override {
    if (stream_->state_ != State::open) return;
    stream_->begin_closing();
    stream_->loop_.adopt(std::move(stream_));
  }

  void set_reader(core::ByteStreamReader& reader) override {
    stream_->reader_ = &reader;
    stream_->wake();
  }

  std::string& output() override {
    stream_->wake();
    if (stream_->output_.empty()) stream_->output_ = stream_->loop_.take_output_buffer();
    return stream_->output_;
  }

  void wipe_once_sent() override { stream_->output_holds_secret_ = true; }

  [[nodiscard]] std::size_t backlog() const override { return stream_->backlog(); }

  [[nodiscard]] bool is_connected() const override { return stream_->has_connected_; }

  void set_reading(bool reading) override {
    stream_->reading_ = reading;
    stream_->wake();
  }

  void abort() override { stream_->aborted_ = true; }

 private:
  std::unique_ptr<Stream> stream_;
};

std::unique_ptr<core::ByteStream> Stream::as_byte_stream(std::unique_ptr<Stream> stream) {
  return std::make_unique<AsByteStream>(std::move(stream));
}

std::unique_ptr<core::ByteStream> dial(Loop& loop, const config::Endpoint& endpoint, const ClientTls* tls,
                                       DialOptions options) {
  return Stream::as_byte_stream(std::make_unique<Stream>(loop, endpoint, tls, std::move(options)));
}

Stream::Stream(Loop& loop, core::Descriptor socket, Owned<SSL> tls, Handshaken on_handshake)
    : Task(loop.scheduler()),
      Source(loop.write_batcher()),
      loop_(loop),
      state_(tls ? State::handshaking : State::open),
      tls_(std::move(tls)),
      on_handshake_(std::move(on_handshake)) {
  attach(std::move(socket));
  update_watch();
}

Stream::Stream(Loop& loop, const config::Endpoint& endpoint, const ClientTls* tls, DialOptions options)
    : Task(loop.scheduler()),
      Source(loop.write_batcher()),
      loop_(loop),
      state_(State::connecting),
      has_connected_(false),
      tls_(tls != nullptr ? tls->start(endpoint.host) : nullptr),
      dialling_(std::make_unique<Dialling>()) {
  dialling_->port = endpoint.port;
  dialling_->options = std::move(options);
  const auto& chosen = dialling_->options.address;
  if (tls != nullptr && !tls_) {
    fail("cannot start TLS: " + take_openssl_error());
  } else if (const auto literal = chosen ? chosen : config::Address::parse(endpoint.host)) {
    dialling_->addresses = {*literal};
    connect_next({});
  } else {
    dialling_->lookup.emplace(loop, endpoint.host,
                              [this](std::vector<config::Address> addresses, const std::string& error) {
                                dialling_->addresses = std::move(addresses);
                                connect_next("its name does not resolve: " + error);
                              });
  }
}

Stream::~Stream() {
  // Or OpenSSL would not let the client resume after a broken connection.
  if (tls_ && !handshake_step_) SSL_set_shutdown(tls_.get(), SSL_SENT_SHUTDOWN);
  if (output_holds_secret_) core::wipe(output_);
  if (leaving_holds_secret_) core::wipe(leaving_);
}

void Stream::send_last_words(std::string_view plain_text) const {
  ::send(socket_.get(), plain_text.data(), plain_text.size(), MSG_NOSIGNAL);
}

void Stream::attach(core::Descriptor socket) {
  watch_.reset();
  socket_ = std::move(socket);
  tls_socket_.descriptor = socket_.get();
  if (tls_) tls_socket_.serve(*tls_);
  watch_.emplace(loop_, socket_.get(), [this](int events) { on_ready(events); });
}

void Stream::connect_next(const std::string& last_error) {
  std::string error = last_error;
  for (auto& addresses = dialling_->addresses; !addresses.empty();) {
    const config::SocketAddress next{addresses.front(), dialling_->port};
    addresses.erase(addresses.begin());
    if (core::Descriptor socket = start_connecting(next, dialling_->options.source, error)) {
      attach(std::move(socket));
      return update_watch();
    }
  }
  fail("cannot connect: " + error);
}

void Stream::finish_connecting() {
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  if (error != 0) return connect_next(core::error_text(error));
  has_connected_ = true;
  const auto& write_preamble = dialling_->options.preamble;
  const std::string preamble =
      write_preamble ? write_preamble(local_address_of(socket_.get()), peer_address_of(socket_.get())) : "";
  dialling_.reset();
  // A fresh socket's buffer always has room for it.
  if (!preamble.empty() &&
      ::send(socket_.get(), preamble.data(), preamble.size(), MSG_NOSIGNAL) != std::ssize(preamble))
    return fail(core::error_text());
  state_ = tls_ ? State::handshaking : State::open;
  if (tls_) return on_ready(UV_WRITABLE);
  wake();
  update_watch();
}

void Stream::on_ready(int events) {
  if (state_ == State::connecting) return finish_connecting();
  if (state_ == State::handshaking) {
    handshake_step_ = std::make_unique<Handshaker::Step>(loop_.handshaker(), *tls_, waker());
    update_watch();
  } else if (state_ != State::open) {
    blocked_ = false;
    wake();
  } else {
    if ((events & UV_READABLE) != 0 && reader_ != nullptr && !input_ended_) receive();
    if ((events & UV_WRITABLE) == 0) return;
    wake();
    if (std::exchange(blocked_, false)) return;
    // Nothing asked for writability, so the socket has an error, and libuv has stopped watching it.
    if (state_ == State::open && (!reading_ || input_ended_)) fail("the connection was reset");
  }
}

void Stream::note_progress(const Handshaker::Progress& progress) {
  handshake_step_.reset();
  if (progress.finished) {
    state_ = State::open;
    tls_socket_.records = &leaving_;
    tls_socket_.room = kRoomForAlerts;
    has_read_ahead_ = SSL_has_pending(tls_.get()) == 1;
    wake();
    if (on_handshake_) std::exchange(on_handshake_, {})(nullptr);
  } else if (progress.failure) {
    fail("TLS handshake failed: " + progress.failure->text);
    if (on_handshake_) std::exchange(on_handshake_, {})(&*progress.failure);
  }
  update_watch();
}

void Stream::receive() {
  if (tls_) return receive_tls();
  const std::span<char> buffer = loop_.read_buffer();
  const ssize_t count = recv(socket_.get(), buffer.data(), buffer.size(), 0);
  if (count > 0) {
    reader_->on_bytes({buffer.data(), static_cast<std::size_t>(count)});
  } else if (count == 0) {
    end_input({});
  } else if (errno != EAGAIN && errno != EINTR) {
    fail(core::error_text());
  }
}

// Whatever OpenSSL has read ahead must be taken now, since the socket will not say that it is there.
void Stream::receive_tls() {
  const std::span<char> buffer = loop_.read_buffer();
  if (ERR_peek_error() != 0) ERR_clear_error();  // left by other code; SSL_get_error would take it for ours
  std::size_t filled = 0;
  bool ok = true;
  tls_socket_.control_messages = 0;
  do {
    std::size_t count = 0;
    ok = SSL_read_ex(tls_.get(), buffer.data() + filled, buffer.size() - filled, &count) == 1;
    filled += count;
  } while (ok && SSL_has_pending(tls_.get()) == 1 && buffer.size() - filled >= kLargestRecord);
  const bool ended = !ok && (SSL_get_shutdown(tls_.get()) & SSL_RECEIVED_SHUTDOWN) != 0 &&
                     SSL_get_error(tls_.get(), 0) == SSL_ERROR_ZERO_RETURN;
  std::string error = ok || ended || waits_for_socket(*tls_) ? "" : explain_failure(*tls_, errno).text;
  if (tls_socket_.is_flooded()) error = "it sent a flood of TLS key updates or other control messages";
  if (filled > 0) reader_->on_bytes({buffer.data(), filled});
  if (ended) end_input({});
  if (!error.empty()) {
    ::send(socket_.get(), unsent().data(), unsent().size(), MSG_NOSIGNAL);  // the alert, if there is room for it
    return fail(error);
  }
  has_read_ahead_ = ok && SSL_has_pending(tls_.get()) == 1;
  if (has_read_ahead_ || backlog() > 0) wake();
}

WriteBatcher::Source::Write Stream::next_write() {
  if (aborted_ || (state_ != State::open && state_ != State::flushing)) return {};
  // OpenSSL writes nothing while it has half of a control message, so the next read tries again.
  if (leaving_.empty() && !output_.empty() && !(tls_ && SSL_in_init(tls_.get()) == 1)) seal_output();
  return {socket_.get(), state_ == State::closed ? "" : unsent()};
}

void Stream::seal_output() {
  backed_up_ = backed_up_ || output_.size() > kNotableBacklog;
  if (!tls_) {
    leaving_.swap(output_);
    leaving_holds_secret_ = std::exchange(output_holds_secret_, false);
    return;
  }
  leaving_ = loop_.take_output_buffer();
  tls_socket_.room = SIZE_MAX;
  std::size_t count = 0;
  if (SSL_write_ex(tls_.get(), output_.data(), output_.size(), &count) != 1) fail(explain_failure(*tls_, errno).text);
  tls_socket_.room = kRoomForAlerts;
  if (std::exchange(output_holds_secret_, false)) core::wipe(output_);
  loop_.recycle_output_buffer(std::exchange(output_, {}));
}

void Stream::on_written(std::ptrdiff_t result) {
  if (result < 0 && result != -EAGAIN && result != -EINTR)
    return fail_writing(core::error_text(static_cast<int>(-result)));
  sent_ += static_cast<std::size_t>(std::max<std::ptrdiff_t>(result, 0));
  if (sent_ < leaving_.size()) {
    blocked_ = backed_up_ = true;
    return update_watch();
  }
  sent_ = 0;
  if (std::exchange(leaving_holds_secret_, false)) core::wipe(leaving_);
  loop_.recycle_output_buffer(std::exchange(leaving_, {}));
  if (released_ || !output_.empty()) {
    wake();
  } else if (std::exchange(backed_up_, false) && reader_ != nullptr) {
    reader_->on_drained();
  }
}

// The peer may have answered before it hung up.
void Stream::fail_writing(const std::string& error) {
  sent_ = leaving_.size();  // nobody knows how much has left
  if (state_ == State::open && reader_ != nullptr && reading_ && !input_ended_) receive();
  fail(error);
}

void Stream::run() {
  if (released_) return continue_closing();
  if (reader_ != nullptr && !unreported_error_.empty()) reader_->on_end(std::exchange(unreported_error_, {}));
  if (const auto progress = handshake_step_ ? handshake_step_->progress() : std::nullopt)
    return note_progress(*progress);
  if (state_ != State::open) return;
  if (has_read_ahead_ && reader_ != nullptr && reading_) {
    has_read_ahead_ = false;
    if (SSL_has_pending(tls_.get()) == 1) receive();
  }
  if (!blocked_ && backlog() > 0) want_write();
  update_watch();
}

void Stream::begin_closing() {
  released_ = true;
  reader_ = nullptr;
  state_ = State::flushing;
  closing_deadline_ = now() + kFlushTime;
  wake();
}

void Stream::continue_closing() {
  if (state_ == State::flushing && tls_ && output_.empty()) {
    if (aborted_ && leaving_.empty()) tls_socket_.records = nullptr;  // now or never
    SSL_shutdown(tls_.get());
    ERR_clear_error();
    tls_.reset();
  }
  if (state_ == State::flushing && backlog() == 0) {
    shutdown(socket_.get(), SHUT_WR);
    state_ = State::discarding;
    closing_deadline_ = now() + kDiscardTime;
  }
  if (state_ == State::flushing && !blocked_) want_write();
  // Closing with unread input would send a reset, which can destroy a reply that is still on its way.
  if (state_ == State::discarding) {
    const ssize_t count = recv(socket_.get(), loop_.read_buffer().data(), loop_.read_buffer().size(), 0);
    if (count == 0 || (count < 0 && errno != EAGAIN)) state_ = State::closed;
  }
  if (state_ == State::closed || aborted_ || now() >= closing_deadline_) return loop_.drop(*this);
  wake_by(closing_deadline_);
  update_watch();
}

void Stream::end_input(std::string_view error) {
  input_ended_ = true;
  reader_->on_end(error);
  wake();
}

void Stream::fail(const std::string& error) {
  if (std::exchange(state_, State::closed) == State::closed) return;
  unreported_error_ = error;
  update_watch();
  wake();
}

void Stream::update_watch() {
  if (!watch_) return;
  int events = 0;
  if (state_ == State::connecting) events = UV_WRITABLE;
  if (state_ == State::handshaking && !handshake_step_) events = SSL_want_write(tls_.get()) ? UV_WRITABLE : UV_READABLE;
  if (state_ == State::discarding || (state_ == State::open && reading_ && !input_ended_ && !has_read_ahead_))
    events = UV_READABLE;
  if ((state_ == State::open || state_ == State::flushing) && blocked_) events |= UV_WRITABLE;
  watch_->want(events);
}

}  // namespace eppgate::net
