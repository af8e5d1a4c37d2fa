#include "gateway/net/handshaker.h"

#include <utility>

#include <openssl/err.h>
#include <unistd.h>

namespace eppgate::net {
namespace {

// On a core that commands fill, this leaves handshakes a quarter.
constexpr int kNiceness = 5;

Handshaker::Progress advance(SSL& connection) {
  ERR_clear_error();
  errno = 0;
  if (SSL_do_handshake(&connection) == 1) return {.finished = true};
  const int error = errno;
  if (waits_for_socket(connection) && ERR_peek_error() == 0) return {};
  TlsFailure failure = explain_failure(connection, error);
  return {.failure =
              SSL_is_server(&connection) == 1 ? ServerTls::with_certificate(connection, std::move(failure)) : failure};
}

}  // namespace

Handshaker::Step::Step(Handshaker& handshaker, SSL& connection, core::Waker waker)
    : handshaker_(handshaker),
      connection_(connection),
      waker_(std::move(waker)),
      line_(SSL_is_server(&connection) == 1 && SSL_get_state(&connection) == TLS_ST_BEFORE ? handshaker.newcomers_
                                                                                           : handshaker.under_way_) {
  if (!handshaker_.thread_.joinable()) handshaker_.thread_ = std::thread(&Handshaker::run, &handshaker_);
  {
    const std::scoped_lock lock(handshaker_.mutex_);
    place_ = line_.insert(line_.end(), this);
  }
  handshaker_.wanted_.notify_one();
}

Handshaker::Step::~Step() {
  std::unique_lock lock(handshaker_.mutex_);
  handshaker_.stepped_.wait(lock, [this] { return handshaker_.running_ != this; });
  if (!progress_) line_.erase(place_);
}

std::optional<Handshaker::Progress> Handshaker::Step::progress() const {
  const std::scoped_lock lock(handshaker_.mutex_);
  return progress_;
}

Handshaker::~Handshaker() {
  {
    const std::scoped_lock lock(mutex_);
    stopping_ = true;
  }
  wanted_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void Handshaker::run() {
  pthread_setname_np(pthread_self(), "eppgate-tls");
  // On Linux this applies to one thread. Where it is forbidden, commands and handshakes share a core evenly.
  [[maybe_unused]] const int niceness = nice(kNiceness);
  std::unique_lock lock(mutex_);
  for (;;) {
    wanted_.wait(lock, [this] { return stopping_ || has_steps(); });
    if (stopping_) return;
    std::list<Step*>& line = under_way_.empty() ? newcomers_ : under_way_;
    Step& step = *(running_ = line.front());
    line.pop_front();
    lock.unlock();
    Progress progress = advance(step.connection_);
    lock.lock();
    step.progress_ = std::move(progress);
    const core::Waker waker = std::move(step.waker_);
    running_ = nullptr;
    const bool more = has_steps();
    lock.unlock();
    stepped_.notify_one();
    waker.wake();
    if (more) std::this_thread::yield();  // or a loop that is ready might wait for the kernel's next tick
    lock.lock();
  }
}

}  // namespace eppgate::net
