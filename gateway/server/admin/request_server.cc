#include "gateway/server/admin/request_server.h"

#include <utility>

#include "gateway/net/stream.h"

namespace eppgate::server {
namespace {

constexpr std::size_t kMaxCallers = 64;
constexpr std::size_t kMaxRequestBytes = std::size_t{16} * 1024;
constexpr std::size_t kMaxUnsentBytes = std::size_t{4} << 20;
constexpr core::Duration kRequestTime = std::chrono::seconds(5);

}  // namespace

RequestServer::Caller::Caller(RequestServer& server, std::unique_ptr<core::ByteStream> stream)
    : Task(server.loop_.scheduler()), server_(server), stream_(std::move(stream)), deadline_(now() + kRequestTime) {
  stream_->set_reader(*this);
  wake_by(deadline_);
}

void RequestServer::Caller::write(std::string_view bytes) {
  if (stream_->backlog() < kMaxUnsentBytes) stream_->output() += bytes;
}

void RequestServer::Caller::finish(std::string_view bytes) {
  write(bytes);
  finished_ = true;
  wake();
}

void RequestServer::Caller::on_bytes(std::string_view bytes) {
  if (!handed_over_) request_ += bytes;
  wake();
}

// One that only half closes still gets its answer, unless that is an endless stream.
void RequestServer::Caller::on_end(std::string_view error) {
  if (!error.empty() || attachment) finished_ = true;
  deadline_ = now();
  wake();
}

void RequestServer::Caller::run() {
  const std::size_t end = request_.find(server_.terminator_);
  if (!handed_over_ && end <= kMaxRequestBytes) {
    handed_over_ = true;
    server_.handler_(std::string_view(request_).substr(0, end), server_.callers_.at(this));
  }
  if (!finished_ && handed_over_) return;
  if (!finished_ && now() < deadline_ && request_.size() <= kMaxRequestBytes) return wake_by(deadline_);
  server_.callers_.erase(this);
}

void RequestServer::listen_on(std::shared_ptr<core::Descriptor> socket) {
  if (socket == socket_) return;
  acceptor_.reset();
  socket_ = std::move(socket);
  if (!socket_) return;
  const auto on_connection = [this](core::Descriptor connection) {
    if (!connection || callers_.size() >= kMaxCallers) return;
    auto caller = std::make_shared<Caller>(
        *this, net::Stream::as_byte_stream(std::make_unique<net::Stream>(loop_, std::move(connection))));
    callers_.emplace(caller.get(), caller);
  };
  acceptor_.emplace(loop_, socket_->get(), on_connection, false);
}

}  // namespace eppgate::server
