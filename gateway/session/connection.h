#pragma once

#include <memory>

#include "gateway/downstream/downstream.h"
#include "gateway/downstream/input_budget.h"

namespace eppgate::session {

using downstream::CloseReason;

// A session's downstream, and how far that has come.
class Connection {
 public:
  enum class Phase : std::uint8_t {
    greeting,  // no backend has greeted yet, so neither can we
    open,
    closing,  // it takes no more commands, but delivers what is owed
    closed,
  };

  enum class Input : std::uint8_t {
    open,
    ended,  // cleanly, so the client may still be reading
    failed,
  };

  Connection(std::unique_ptr<downstream::Downstream> client, downstream::WorkerBuffers& buffers)
      : downstream_(std::move(client)), budget_(buffers) {}

  [[nodiscard]] Phase phase() const { return phase_; }
  [[nodiscard]] bool is_ending() const { return phase_ >= Phase::closing; }
  [[nodiscard]] CloseReason close_reason() const { return close_reason_; }
  [[nodiscard]] Input input() const { return input_; }
  [[nodiscard]] bool takes_commands() const { return phase_ == Phase::open && !downstream_->is_backed_up(); }
  [[nodiscard]] bool has_unread_input() const { return !is_ending() && downstream_->buffered() > 0; }
  [[nodiscard]] core::Time last_input_at() const { return last_input_at_; }
  [[nodiscard]] core::Time frame_began_at() const { return budget_.frame_began_at(); }
  // Not once it is closed.
  [[nodiscard]] downstream::Downstream& downstream() const { return *downstream_; }

  void greet(std::string_view greeting);
  void on_input(core::Time now) { last_input_at_ = now; }
  void on_command() { budget_.on_whole_frame(); }
  void end_input(Input how) { input_ = how; }
  // Counts what the session holds against the buffer budget, and stops reading while it has no room. False if the
  // frame under way is more than the budget can bear.
  bool pace_input(bool has_room, std::size_t queued_bytes, core::Time now);
  // The first reason given stays. The downstream hears of it from pace_input(), since it may be the caller.
  void begin_closing(CloseReason reason);
  void close();

 private:
  std::unique_ptr<downstream::Downstream> downstream_;
  downstream::InputBudget budget_;
  core::Time last_input_at_;
  Phase phase_ = Phase::greeting;
  Input input_ = Input::open;
  CloseReason close_reason_ = CloseReason::shutdown;
};

}  // namespace eppgate::session
