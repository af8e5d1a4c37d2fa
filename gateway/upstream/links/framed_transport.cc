#include "gateway/upstream/links/framed_transport.h"

#include <utility>

namespace eppgate::upstream {

FramedTransport::FramedTransport(std::unique_ptr<core::ByteStream> stream, std::size_t max_reply,
                                 TransportReader& reader)
    : stream_(std::move(stream)), framer_(max_reply), reader_(reader) {
  stream_->set_reader(*this);
}

// A command that was given up on must not leave after all.
FramedTransport::~FramedTransport() { stream_->abort(); }

void FramedTransport::send(const Message& message) {
  epp::append_frame(stream_->output(), message.frame);
  if (message.verb == epp::Verb::login) stream_->wipe_once_sent();
}

void FramedTransport::on_bytes(std::string_view bytes) {
  framer_.feed(bytes);
  while (framer_.status() == epp::Framer::Status::whole) reader_.on_frame(framer_.take());
  if (framer_.status() == epp::Framer::Status::bad_length) {
    reader_.on_closed(framer_.explain_bad_length());
    framer_.clear();
    stream_->set_reading(false);
  }
  framer_.keep();
}

void FramedTransport::on_end(std::string_view error) {
  reader_.on_closed(error.empty() ? "the backend closed the connection" : error);
}

}  // namespace eppgate::upstream
