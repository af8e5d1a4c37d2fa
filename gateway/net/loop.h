#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <uv.h>

#include "gateway/core/descriptor.h"
#include "gateway/core/scheduler.h"
#include "gateway/net/handshaker.h"
#include "gateway/net/write_batcher.h"

namespace eppgate::net {

class Stream;
class Watch;

// libuv frees a handle only a turn after it is closed.
struct HandleCloser {
  template <class Uv>
  void operator()(Uv* handle) const {
    uv_close(reinterpret_cast<uv_handle_t*>(handle),
             [](uv_handle_t* closed) { std::default_delete<Uv>()(reinterpret_cast<Uv*>(closed)); });
  }
};

template <class Uv>
using Handle = std::unique_ptr<Uv, HandleCloser>;

// `init` must not fail.
template <class Uv, class Init, class... Arguments>
Handle<Uv> make_handle(uv_loop_t* loop, void* owner, Init init, Arguments... arguments) {
  Handle<Uv> handle(std::make_unique<Uv>().release());
  init(loop, handle.get(), arguments...);
  handle->data = owner;
  return handle;
}

// One thread's event loop. A turn reads every ready socket, and then runs the tasks that this woke, so all that
// a turn has for one socket leaves in one write.
class Loop {
 public:
  Loop();
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop();

  void run();
  void stop() { uv_stop(uv()); }
  // From any thread.
  void post(std::function<void()> job) const { scheduler_.mailbox()->post(std::move(job)); }

  core::Scheduler& scheduler() { return scheduler_; }
  Handshaker& handshaker() { return handshaker_; }
  WriteBatcher& write_batcher() { return write_batcher_; }
  uv_loop_t* uv() { return &uv_.loop; }
  void read_clock() { scheduler_.set_now(std::chrono::steady_clock::now()); }
  std::span<char> read_buffer() { return read_buffer_; }

  // Streams hold an output buffer only while they have output, so an idle one costs none.
  std::string take_output_buffer();
  void recycle_output_buffer(std::string buffer);

  // Streams that are closing in an orderly way.
  void adopt(std::unique_ptr<Stream> stream);
  void drop(Stream& stream);
  [[nodiscard]] bool has_closing_streams() const { return !closing_.empty(); }

 private:
  struct UvLoop {
    UvLoop();
    UvLoop(const UvLoop&) = delete;
    UvLoop& operator=(const UvLoop&) = delete;
    ~UvLoop();

    uv_loop_t loop{};
  };

  void take_wakeup();
  void finish_turn();

  UvLoop uv_;
  core::Scheduler scheduler_;
  // Not a uv_async_t: its reader spins until the writer is done, which takes long if it has just displaced the writer.
  std::shared_ptr<const core::Descriptor> wakeup_event_;
  std::unique_ptr<Watch> wakeup_watch_;
  Handle<uv_prepare_t> before_poll_;
  Handle<uv_timer_t> timer_;
  core::Time timer_set_for_ = core::kNever;
  core::Time wall_read_at_;
  Handshaker handshaker_;
  WriteBatcher write_batcher_;
  std::vector<std::string> spare_buffers_;
  std::map<Stream*, std::unique_ptr<Stream>> closing_;
  std::array<char, std::size_t{64} * 1024> read_buffer_;
};

// Calls a function while a descriptor is ready. It must be dropped before the descriptor is closed.
class Watch {
 public:
  // The events are UV_READABLE and UV_WRITABLE. After an error on the socket both are set, and the watch is off.
  Watch(Loop& loop, int descriptor, std::function<void(int events)> on_ready);
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;

  void want(int events);

 private:
  Loop& loop_;
  std::function<void(int)> on_ready_;
  Handle<uv_poll_t> poll_;
  int events_ = 0;
};

class Signal {
 public:
  Signal(Loop& loop, int number, std::function<void()> on_signal);
  Signal(const Signal&) = delete;
  Signal& operator=(const Signal&) = delete;

 private:
  Loop& loop_;
  std::function<void()> on_signal_;
  Handle<uv_signal_t> signal_;
};

}  // namespace eppgate::net
