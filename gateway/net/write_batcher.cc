#include "gateway/net/write_batcher.h"

#include <algorithm>
#include <cerrno>
#include <span>

#include <liburing.h>
#include <sys/socket.h>

namespace eppgate::net {
namespace {

constexpr unsigned kBatch = 64;
constexpr int kFlags = MSG_NOSIGNAL | MSG_DONTWAIT;

void close_ring(io_uring* ring) { io_uring_queue_exit(std::unique_ptr<io_uring>(ring).get()); }

}  // namespace

WriteBatcher::Source::~Source() {
  if (place_ != kNotQueued) write_batcher_.queue_[place_] = nullptr;
}

void WriteBatcher::Source::want_write() {
  if (place_ != kNotQueued) return;
  place_ = write_batcher_.queue_.size();
  write_batcher_.queue_.push_back(this);
}

WriteBatcher::WriteBatcher() : ring_(nullptr, close_ring) {
  auto ring = std::make_unique<io_uring>();
  if (io_uring_queue_init(kBatch, ring.get(), 0) != 0) return;
  ring_.reset(ring.release());
  // From Linux 5.12 on. Older kernels may hand a write to a thread of their own.
  if ((ring_->features & IORING_FEAT_NATIVE_WORKERS) == 0) ring_.reset();
}

bool WriteBatcher::flush() {
  if (queue_.empty()) return false;
  for (std::size_t i = 0; i < queue_.size(); ++i) {
    if (Source* source = queue_[i]) {
      source->place_ = Source::kNotQueued;
      if (const Source::Write write = source->next_write(); !write.bytes.empty()) batch_.push_back({source, write});
    }
    if (batch_.size() == kBatch || i + 1 == queue_.size()) write_batch();
  }
  queue_.clear();
  return true;
}

void WriteBatcher::write_batch() {
  for (Entry& entry : std::span(batch_).subspan(ring_ && batch_.size() > 1 ? write_through_ring() : 0)) {
    entry.result = send(entry.write.socket, entry.write.bytes.data(), entry.write.bytes.size(), kFlags);
    if (entry.result < 0) entry.result = -errno;
  }
  for (const Entry& entry : batch_) entry.source->on_written(entry.result);
  batch_.clear();
}

std::size_t WriteBatcher::write_through_ring() {
  for (Entry& entry : batch_) {
    io_uring_sqe* request = io_uring_get_sqe(ring_.get());
    io_uring_prep_send(request, entry.write.socket, entry.write.bytes.data(), entry.write.bytes.size(), kFlags);
    io_uring_sqe_set_data(request, &entry);
    entry.result = -EIO;  // without a result the connection must end, since bytes may never leave twice
  }
  const auto taken = static_cast<std::size_t>(std::max(io_uring_submit(ring_.get()), 0));
  std::size_t ended = 0;
  while (ended < taken) {
    io_uring_cqe* completion = nullptr;
    const int error = io_uring_wait_cqe(ring_.get(), &completion);
    if (error == -EINTR) continue;
    if (error != 0) break;
    static_cast<Entry*>(io_uring_cqe_get_data(completion))->result = completion->res;
    io_uring_cqe_seen(ring_.get(), completion);
    ++ended;
  }
  // Requests that the kernel did not take would leave with the next batch, so they go down with the ring.
  if (ended < batch_.size()) ring_.reset();
  return taken;
}

}  // namespace eppgate::net
