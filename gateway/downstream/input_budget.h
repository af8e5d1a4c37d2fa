#pragma once

#include "config/settings.h"
#include "gateway/core/scheduler.h"
#include "gateway/telemetry/metrics.h"

namespace eppgate::downstream {

// A client that has more than this left to read gets no more commands served.
inline constexpr std::size_t kMaxUnsentBytes = 64 * config::kKiB;

// One worker's part of sessions.buffer_budget.
struct WorkerBuffers {
  telemetry::Value& held;
  std::size_t limit = 0;
};

// One client's input, over TCP or HTTP: what it holds of the worker's buffers, whether to read on, and when its
// unfinished frame began.
class InputBudget {
 public:
  static constexpr std::size_t kBytesOutsideBudget = 64 * config::kKiB;  // a spent budget stops only large frames

  struct Usage {
    std::size_t unread = 0;  // of what is not yet a command
    std::size_t queued = 0;  // of commands that wait for their replies
    bool has_room = false;   // for another command
    bool is_inside_frame = false;
  };

  explicit InputBudget(WorkerBuffers& buffers) : buffers_(buffers) {}
  InputBudget(const InputBudget&) = delete;
  InputBudget& operator=(const InputBudget&) = delete;
  ~InputBudget() { buffers_.held.add(-static_cast<std::int64_t>(counted_)); }

  // False if the frame under way is more than the budget can bear.
  bool update(const Usage& usage, core::Time now);
  void on_whole_frame() { frame_began_at_ = core::kNever; }

  [[nodiscard]] bool wants_input() const { return wants_input_; }
  // Never, between frames and while the client is being held back.
  [[nodiscard]] core::Time frame_began_at() const { return frame_began_at_; }

 private:
  WorkerBuffers& buffers_;
  std::size_t counted_ = 0;
  core::Time frame_began_at_ = core::kNever;
  bool wants_input_ = true;
};

}  // namespace eppgate::downstream
