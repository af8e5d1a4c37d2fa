#pragma once

#include <condition_variable>
#include <list>
#include <mutex>
#include <optional>
#include <thread>

#include "gateway/core/scheduler.h"
#include "gateway/net/tls.h"

namespace eppgate::net {

// Runs one loop's TLS handshakes on a thread of lower priority. A handshake costs as much as a hundred commands and
// cannot be interrupted from within, so only the kernel can let commands go first.
class Handshaker {
 public:
  struct Progress {
    bool finished = false;
    std::optional<TlsFailure> failure;  // with neither, the handshake waits for its socket
  };

  // Takes a handshake as far as its socket allows. Nothing else may touch `connection` until there is progress().
  // Dropping a step withdraws it, or waits for it if it has begun.
  class Step {
   public:
    // `waker` is woken once there is progress.
    Step(Handshaker& handshaker, SSL& connection, core::Waker waker);
    Step(const Step&) = delete;
    Step& operator=(const Step&) = delete;
    ~Step();

    [[nodiscard]] std::optional<Progress> progress() const;

   private:
    friend class Handshaker;

    Handshaker& handshaker_;
    SSL& connection_;
    core::Waker waker_;
    std::list<Step*>& line_;
    std::list<Step*>::iterator place_;
    std::optional<Progress> progress_;
  };

  Handshaker() = default;
  Handshaker(const Handshaker&) = delete;
  Handshaker& operator=(const Handshaker&) = delete;
  ~Handshaker();

 private:
  void run();
  // The caller has the lock.
  [[nodiscard]] bool has_steps() const { return !under_way_.empty() || !newcomers_.empty(); }

  std::mutex mutex_;
  std::condition_variable wanted_;
  std::condition_variable stepped_;
  // Our own handshakes and those under way go first, or a crowd would time out together with none let in.
  std::list<Step*> under_way_;
  std::list<Step*> newcomers_;
  Step* running_ = nullptr;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace eppgate::net
