#include "gateway/downstream/stream_downstream.h"

namespace eppgate::downstream {

void StreamDownstream::attach(CommandSink& sink) {
  sink_ = &sink;
  stream_->set_reader(*this);
}

void StreamDownstream::close_input(CloseReason /*reason*/) {
  is_input_closed_ = true;
  drop_unread();
}

void StreamDownstream::on_bytes(std::string_view bytes) {
  if (is_input_closed_) return;
  feed(bytes);
  while (buffered() > 0 && sink_->has_room()) {
    const std::optional<Document> command = next_command();
    if (!command) break;
    sink_->take(*command);
  }
  keep_unread();
  sink_->on_input();
}

}  // namespace eppgate::downstream
