#pragma once

#include <list>

#include "gateway/https/call_downstream.h"
#include "gateway/https/session_index.h"
#include "gateway/https/unconfirmed_replies.h"
#include "gateway/session/session.h"

namespace eppgate::https {

// Gives a session the requests of any number of connections, one at a time. Until its
// login it belongs to the connection that opened it; from then on only its cookie leads to it.
class CookieSession final : public core::Task, public std::enable_shared_from_this<CookieSession> {
 public:
  static constexpr std::size_t kMaxWaitingCalls = 256;
  static constexpr core::Duration kLongestWait = std::chrono::seconds(60);

  // `on_finished` must drop it.
  CookieSession(session::Context& context, SessionIndex& index, const Caller& opener,
                std::function<void()> on_finished);
  ~CookieSession() override;

  [[nodiscard]] SessionAddress address() { return {scheduler().mailbox(), weak_from_this()}; }
  // Null once it has ended.
  session::Session* session() { return session_.get(); }

  void submit(std::shared_ptr<Call> call);
  // The client of one of its calls has stopped waiting.
  void on_abandoned_call();
  // The connection that opened it has closed without ever passing on a cookie. A resend may have got one.
  void on_opener_closed();
  // Lets the resend of a login find it, which has no cookie yet.
  void expect_resend(const std::string& key);
  // Ends it once the command under way has its reply. Later requests find no session.
  void drain();

 private:
  struct Waiting {
    std::shared_ptr<Call> call;
    core::Time deadline;
  };

  void run() override;
  [[nodiscard]] bool is_open_to(const Caller& caller) const;
  [[nodiscard]] bool takes_no_more() const { return is_draining_ || unconfirmed_.is_full(); }
  void start(std::shared_ptr<Call> call);
  void resend(Call& call, const UnconfirmedReplies::Entry& entry);
  void on_reply(std::string_view reply, const downstream::Downstream::ReplyFacts& facts);
  void on_session_finished();
  void answer_after_end(Call& call);
  [[nodiscard]] CallResult answer_without_reply() const;
  void remove_key(std::string& key);

  session::Context& context_;
  SessionIndex& index_;
  std::function<void()> on_finished_;
  std::string token_;  // from the login on
  std::string resend_key_;
  std::list<Waiting> waiting_;
  CurrentCall current_;
  bool has_seen_cookie_ = false;
  bool is_draining_ = false;
  bool has_unknown_outcome_ = false;  // its session ended on a request that it had taken
  core::Time forgotten_at_ = core::kNever;
  UnconfirmedReplies unconfirmed_;
  std::unique_ptr<session::Session> session_;
  const std::uint64_t session_id_;
  log::Fields log_fields_;
};

}  // namespace eppgate::https
