#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "gateway/core/byte_stream.h"
#include "gateway/epp/framing.h"
#include "gateway/session/context.h"

namespace eppgate::session {

// The registrar's end of a session: frames in, replies out, and how far the connection has come.
class Connection {
 public:
  static constexpr std::size_t kBytesOutsideBudget = 64 * config::kKiB;  // a spent budget stops only large frames

  enum class Phase : std::uint8_t {
    greeting,  // no backend has greeted yet, so neither can we
    open,
    closing,  // it takes no more frames, but delivers what is owed
    closed,
  };
  enum class Input : std::uint8_t {
    open,
    ended,  // cleanly, so the client may still be reading
    failed,
  };

  Connection(Context& context, std::unique_ptr<core::ByteStream> stream, core::ByteStreamReader& reader);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  [[nodiscard]] Phase phase() const { return phase_; }
  [[nodiscard]] bool is_ending() const { return phase_ >= Phase::closing; }
  [[nodiscard]] std::string_view end_cause() const { return is_ending() ? end_cause_ : "shutdown"; }
  [[nodiscard]] Input input() const { return input_; }
  [[nodiscard]] bool takes_frames() const { return phase_ == Phase::open && stream_->backlog() <= kMaxUnsentBytes; }
  [[nodiscard]] bool is_heard() const { return stream_->is_heard(); }
  // When the frame that the client is sending began; never, between frames.
  [[nodiscard]] core::Time partial_since() const { return partial_since_; }

  void greet(const epp::GreetingTemplate& greeting);
  // Returns the code that the client gets instead, if its dialect has no form for the reply.
  std::optional<std::uint16_t> write(std::string_view reply, const core::ByteStream::ReplyFacts& facts = {}) {
    epp::append_frame(stream_->output(), reply);
    return stream_->finish_reply(facts);
  }
  // After take_frame: why its dialect refuses that.
  std::optional<core::ByteStream::Objection> take_objection() { return stream_->take_objection(); }
  void feed(std::string_view bytes) {
    framer_.feed(bytes);
    fed_at_ = context_.scheduler.now();
  }
  [[nodiscard]] core::Time fed_at() const { return fed_at_; }
  epp::Framer& framer() { return framer_; }
  // The framer must have a whole one.
  std::string_view take_frame();
  void end_input(Input how) { input_ = how; }

  // Counts what the session holds against the buffer budget, and stops reading while it has no room. False if the
  // frame under way is more than the budget can bear.
  bool pace_input(bool has_room, std::size_t queued_bytes);
  // The first cause given stays. Causes are static text.
  void stop_input(std::string_view cause);
  void close(std::string_view cause);

 private:
  static constexpr std::size_t kMaxUnsentBytes = 64 * config::kKiB;

  Context& context_;
  std::unique_ptr<core::ByteStream> stream_;
  epp::Framer framer_;
  Phase phase_ = Phase::greeting;
  Input input_ = Input::open;
  bool reading_ = true;
  std::string_view end_cause_;
  std::size_t counted_bytes_ = 0;
  core::Time fed_at_;
  core::Time partial_since_ = core::kNever;
};

}  // namespace eppgate::session
