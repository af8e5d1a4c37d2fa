#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "gateway/upstream/links/request.h"

namespace eppgate::upstream {

class LinkOwner {
 public:
  // The request was answered, or failed before it left, or its outcome is unknown.
  virtual void on_result(Request& request) = 0;
  // The link greeted, closed or has room again.
  virtual void on_link_change() = 0;

 protected:
  ~LinkOwner() = default;
};

// One session with one backend. Replies pair with commands by order, so a command that is given up on keeps
// its place, and whatever casts doubt on the order closes the link.
class Link final : private TransportReader {
 public:
  enum class State : std::uint8_t { connecting, open, closed };
  enum class Use : std::uint8_t { traffic, probe };

  Link(core::Scheduler& scheduler, Dialer& dialer, WorkerPool& pool, WorkerBackend& backend, const core::Peer* client,
       LinkOwner& owner, Use use = Use::traffic);
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link();

  void set_owner(LinkOwner& owner) { owner_ = &owner; }
  void send(Request& request);
  // Sends a frame of our own, whose reply nobody waits for.
  void send_own(std::string_view frame, epp::Verb verb);
  void forget(Request& request);
  // Applies timeouts, and says when to call again.
  core::Time tend();
  // Takes no more commands. Its owner logs it out once it is quiet.
  void retire() { retired_ = true; }
  // Says goodbye if that can still be done, and then closes.
  void log_out(std::string_view frame);

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] bool takes_commands() const { return state_ == State::open && !retired_; }
  [[nodiscard]] bool has_room() const { return takes_commands() && sent_.size() < pool_.settings().pipeline; }
  [[nodiscard]] std::size_t in_flight() const { return sent_.size(); }
  [[nodiscard]] bool is_awaited() const { return awaited_ > 0; }
  [[nodiscard]] WorkerBackend& backend() const { return backend_; }
  [[nodiscard]] std::string take_greeting() { return std::exchange(greeting_, {}); }
  [[nodiscard]] const std::string& close_cause() const { return close_cause_; }
  [[nodiscard]] core::Time opened_at() const { return opened_at_; }
  [[nodiscard]] core::Time last_sent_at() const { return last_sent_at_; }
  [[nodiscard]] core::Time last_used_at() const { return last_used_at_; }

  // It only checked a login, and does not count among the registrar's links.
  bool spare = false;
  core::Time expires_at = core::kNever;

 private:
  struct Sent {
    Request* request;
    core::Time at;
    epp::Verb verb;
    bool overdue;
    std::size_t transaction;  // a hash; 0 for none
  };

  void on_frame(std::string_view frame) override;
  void on_closed(std::string_view cause) override;
  void on_unsent(std::string_view cause) override;
  void transmit(const Message& message, Request* request);
  [[nodiscard]] bool answers_another(std::string_view frame) const;
  void complete(Sent& sent, Outcome outcome);
  void close(std::string_view cause, bool fault);

  core::Scheduler& scheduler_;
  WorkerPool& pool_;
  WorkerBackend& backend_;
  LinkOwner* owner_;
  Use use_;
  State state_ = State::connecting;
  bool retired_ = false;
  bool logging_out_ = false;
  bool stalled_ = false;
  std::vector<Sent> sent_;
  std::size_t awaited_ = 0;
  std::array<std::size_t, 4> answered_{};  // the latest transactions
  std::size_t answers_ = 0;
  std::string greeting_;
  std::string close_cause_;
  core::Time opened_at_;
  core::Time last_sent_at_;
  core::Time last_used_at_;
  std::unique_ptr<Transport> transport_;
};

}  // namespace eppgate::upstream
