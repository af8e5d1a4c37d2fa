#pragma once

#include <memory>

#include "gateway/core/byte_stream.h"
#include "gateway/downstream/downstream.h"
#include "gateway/downstream/input_budget.h"

namespace eppgate::downstream {

// What the downstreams with a connection of their own have in common. A derived class cuts and writes the frames.
class StreamDownstream : public Downstream, private core::ByteStreamReader {
 public:
  void attach(CommandSink& sink) final;
  void set_reading(bool is_reading) final { stream_->set_reading(is_reading); }
  void close_input(CloseReason reason) final;
  [[nodiscard]] bool is_backed_up() const final { return stream_->backlog() > kMaxUnsentBytes; }
  [[nodiscard]] bool is_heard() const final { return true; }

 protected:
  explicit StreamDownstream(std::unique_ptr<core::ByteStream> stream) : stream_(std::move(stream)) {}

  // `bytes` last until keep_unread().
  virtual void feed(std::string_view bytes) = 0;
  virtual void keep_unread() = 0;
  virtual void drop_unread() = 0;
  std::string& output() { return stream_->output(); }

 private:
  void on_bytes(std::string_view bytes) final;
  void on_end(std::string_view error) final { sink_->on_end(error); }
  void on_drained() final { sink_->on_drained(); }

  std::unique_ptr<core::ByteStream> stream_;
  CommandSink* sink_ = nullptr;
  bool is_input_closed_ = false;
};

}  // namespace eppgate::downstream
