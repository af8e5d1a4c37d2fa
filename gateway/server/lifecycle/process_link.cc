#include "gateway/server/lifecycle/process_link.h"

#include <utility>

#include "gateway/net/stream.h"
#include "gateway/telemetry/log.h"

namespace eppgate::server {

ProcessLink::ProcessLink(net::Loop& loop, core::Descriptor socket, std::function<void(const Json&)> on_message,
                         std::function<void()> on_closed)
    : Task(loop.scheduler()),
      stream_(net::Stream::as_byte_stream(std::make_unique<net::Stream>(loop, std::move(socket)))),
      on_message_(std::move(on_message)),
      on_closed_(std::move(on_closed)) {
  stream_->set_reader(*this);
}

void ProcessLink::send(const Json& message) {
  if (stream_) stream_->output() += line_of(message);
}

bool ProcessLink::is_backed_up() const {
  constexpr std::size_t kLargestBacklog = std::size_t{1} << 20;
  return stream_ && stream_->backlog() > kLargestBacklog;
}

void ProcessLink::on_bytes(std::string_view bytes) {
  input_.append(bytes);
  if (bytes.find('\n') != std::string_view::npos) wake();
}

void ProcessLink::on_end(std::string_view /*error*/) {
  has_ended_ = true;
  wake();
}

void ProcessLink::run() {
  std::size_t from = 0;
  for (std::size_t end = input_.find('\n'); end != std::string::npos; end = input_.find('\n', from)) {
    try {
      on_message_(Json::parse(std::string_view(input_).substr(from, end - from)));
    } catch (const Json::exception& error) {
      log::warning("passing over a message from another process of this gateway: {}", std::string_view(error.what()));
    }
    from = end + 1;
  }
  input_.erase(0, from);
  if (!has_ended_ || !stream_) return;
  stream_.reset();
  on_closed_();
}

}  // namespace eppgate::server
