#pragma once

#include "gateway/https/cookie_sessions.h"

namespace eppgate::https {

// Takes one connection's requests, one at a time, to their sessions. A request without a live cookie goes to the
// connection's own session, which has not logged in.
class CallRouter {
 public:
  // `connection` is woken when an answer may have come.
  CallRouter(CookieSessions& sessions, core::Task& connection, core::Peer peer, std::string listener);
  CallRouter(const CallRouter&) = delete;
  CallRouter& operator=(const CallRouter&) = delete;
  ~CallRouter();

  [[nodiscard]] const Caller& caller() const { return *caller_; }
  [[nodiscard]] bool is_busy() const { return call_ != nullptr; }
  [[nodiscard]] std::size_t held_bytes() const { return call_ ? call_->document.size() : 0; }

  // Says whether its cookie names a session.
  bool send(Request request);
  // A reply or a fault, once it has come.
  std::optional<CallResult> take_answer();
  // The client has stopped waiting.
  void abandon();

 private:
  enum class Target : std::uint8_t { by_cookie, by_resend, own_session, new_session };

  void begin_call(std::string document);
  void send_without_cookie();
  void submit(Target target, SessionAddress address);
  // Runs `work` on the thread of the call's session, with null if that has ended.
  template <class Work>
  void visit_session(const Work& work) const;

  CookieSessions& sessions_;
  core::Task& connection_;
  const std::shared_ptr<const Caller> caller_;
  std::weak_ptr<CookieSession> own_session_;
  std::shared_ptr<Call> call_;
  std::uint64_t calls_ = 0;
  Target target_ = Target::new_session;
  SessionAddress address_;
  std::string token_;  // that led to `address_`, so that a kept connection need not ask the index
};

}  // namespace eppgate::https
