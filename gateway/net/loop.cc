#include "gateway/net/loop.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include <sys/eventfd.h>

#include "gateway/net/stream.h"

namespace eppgate::net {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxSpareBuffers = 1024;
constexpr std::size_t kLargestSpareBuffer = std::size_t{32} * 1024;

}  // namespace

Loop::UvLoop::UvLoop() {
  if (const int error = uv_loop_init(&loop); error != 0)
    throw std::runtime_error(std::string("cannot start an event loop: ") + uv_strerror(error));
}

Loop::UvLoop::~UvLoop() {
  uv_run(&loop, UV_RUN_DEFAULT);  // lets closed handles and cancelled lookups go
  uv_loop_close(&loop);
}

Loop::Loop()
    : wakeup_event_(std::make_shared<core::Descriptor>(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))),
      before_poll_(make_handle<uv_prepare_t>(uv(), this, uv_prepare_init)),
      timer_(make_handle<uv_timer_t>(uv(), this, uv_timer_init)) {
  read_clock();
  scheduler_.set_wall(std::chrono::system_clock::now());
  if (!*wakeup_event_) throw std::runtime_error("cannot start an event loop: " + core::error_text());
  wakeup_watch_ = std::make_unique<Watch>(*this, wakeup_event_->get(), [this](int /*events*/) { take_wakeup(); });
  wakeup_watch_->want(UV_READABLE);
  scheduler_.mailbox()->set_notifier([wakeup_event = wakeup_event_] { eventfd_write(wakeup_event->get(), 1); });
  uv_prepare_start(before_poll_.get(), [](uv_prepare_t* handle) { static_cast<Loop*>(handle->data)->finish_turn(); });
}

Loop::~Loop() { scheduler_.mailbox()->set_notifier({}); }

void Loop::run() { uv_run(uv(), UV_RUN_DEFAULT); }

std::string Loop::take_output_buffer() {
  if (spare_buffers_.empty()) return {};
  std::string buffer = std::move(spare_buffers_.back());
  spare_buffers_.pop_back();
  return buffer;
}

void Loop::recycle_output_buffer(std::string buffer) {
  buffer.clear();
  if (spare_buffers_.size() < kMaxSpareBuffers && buffer.capacity() <= kLargestSpareBuffer)
    spare_buffers_.push_back(std::move(buffer));
}

void Loop::adopt(std::unique_ptr<Stream> stream) {
  Stream* key = stream.get();
  closing_.emplace(key, std::move(stream));
}

void Loop::drop(Stream& stream) { closing_.erase(&stream); }

void Loop::take_wakeup() {
  eventfd_t wakeups = 0;
  eventfd_read(wakeup_event_->get(), &wakeups);
  scheduler_.mailbox()->run_jobs();
}

void Loop::finish_turn() {
  read_clock();
  if (scheduler_.now() - wall_read_at_ > 1s) {
    scheduler_.set_wall(std::chrono::system_clock::now());
    wall_read_at_ = scheduler_.now();
  }
  do {
    scheduler_.run();
  } while (write_batcher_.flush());
  const core::Time next = scheduler_.next_alarm();
  if (next >= timer_set_for_) return;
  timer_set_for_ = next;
  uv_update_time(uv());
  const auto delay = std::chrono::ceil<std::chrono::milliseconds>(
      std::max<core::Duration>(next - std::chrono::steady_clock::now(), 0s));
  uv_timer_start(
      timer_.get(), [](uv_timer_t* handle) { static_cast<Loop*>(handle->data)->timer_set_for_ = core::kNever; },
      static_cast<std::uint64_t>(delay.count()), 0);
}

Watch::Watch(Loop& loop, int descriptor, std::function<void(int)> on_ready)
    : loop_(loop), on_ready_(std::move(on_ready)) {
  auto poll = std::make_unique<uv_poll_t>();
  if (uv_poll_init(loop.uv(), poll.get(), descriptor) != 0)
    return;  // the kernel is out of watches; the owner times out
  poll_.reset(poll.release());
  poll_->data = this;
}

void Watch::want(int events) {
  if (std::exchange(events_, events) == events || !poll_) return;
  uv_poll_start(poll_.get(), events, [](uv_poll_t* handle, int status, int ready) {
    auto& self = *static_cast<Watch*>(handle->data);
    self.loop_.read_clock();
    if (status < 0) self.events_ = 0;
    self.on_ready_(status < 0 ? UV_READABLE | UV_WRITABLE : ready);
  });
}

Signal::Signal(Loop& loop, int number, std::function<void()> on_signal)
    : loop_(loop),
      on_signal_(std::move(on_signal)),
      signal_(make_handle<uv_signal_t>(loop.uv(), this, uv_signal_init)) {
  uv_signal_start(
      signal_.get(),
      [](uv_signal_t* handle, int /*number*/) {
        auto& self = *static_cast<Signal*>(handle->data);
        self.loop_.read_clock();
        self.on_signal_();
      },
      number);
}

}  // namespace eppgate::net
