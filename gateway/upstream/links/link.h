#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "gateway/upstream/links/link_owner.h"
#include "gateway/upstream/links/sent_commands.h"
#include "gateway/upstream/pools/worker_pool.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

// One session with one backend. Replies pair with commands by clTRID, so no two in flight have the same, and whatever
// casts doubt on the pairing closes the link.
class Link final : private TransportReader, private RequestHolder {
 public:
  // For this long after its login, no registry should have forgotten a session.
  static constexpr core::Duration kNewLink = std::chrono::seconds(10);

  enum class State : std::uint8_t {
    connecting,
    greeted,  // it takes a login
    serving,
    retiring,  // it finishes its commands, and takes no more
    logging_out,
    closed,
  };

  // It closes unless the backend greets within `max_wait`. `client` is null for a shared link.
  Link(core::Scheduler& scheduler, Dialer& dialer, WorkerPool& pool, WorkerBackend& backend,
       const std::string& registrar, const core::Peer* client, core::Duration max_wait, LinkOwner& owner);
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link();

  // After its login was accepted. `holder` is woken if a place is reclaimed.
  void enter_service(LinkOwner& owner, core::Task& holder, LinkPermits permits);
  // It must have room. `has_followers` says that other requests are waiting.
  void send(UpstreamRequest& request, bool has_followers = false);
  // Nothing else leaves until the reply is here, and the link closes if that takes longer than `max_wait`.
  void send_hello(core::Duration max_wait);
  // Applies timeouts, logs out if it has retired, and says when to call again.
  core::Time apply_deadlines();
  void retire();

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] bool takes_commands() const { return state_ == State::serving; }
  // How many more such requests it could take, and still finish well within the timeout.
  [[nodiscard]] std::size_t room_for(const UpstreamRequest& request) const;
  [[nodiscard]] bool has_room_for(const UpstreamRequest& request) const;
  [[nodiscard]] std::size_t in_flight() const { return sent_.size(); }
  [[nodiscard]] bool is_awaited() const { return awaited_ > 0; }
  [[nodiscard]] bool is_awaited_by(const core::Task* owner) const;
  [[nodiscard]] bool is_reclaimed() const;
  [[nodiscard]] WorkerBackend& backend() const { return backend_; }
  [[nodiscard]] const std::shared_ptr<BackendHealth::Record>& health_record() const { return record_; }
  // The greeting, or what came in its place.
  [[nodiscard]] std::string take_first_frame() { return std::exchange(first_frame_, {}); }
  [[nodiscard]] const std::string& close_cause() const { return close_cause_; }
  // Whether it has answered a command with anything but 2002.
  [[nodiscard]] bool has_worked() const { return has_worked_; }
  [[nodiscard]] std::size_t use_errors_in_a_row() const { return use_errors_in_a_row_; }
  [[nodiscard]] core::Time opened_at() const { return opened_at_; }
  [[nodiscard]] core::Time logged_in_at() const { return logged_in_at_; }
  [[nodiscard]] core::Time last_sent_at() const { return last_sent_at_; }
  [[nodiscard]] core::Time last_heard_at() const { return last_heard_at_; }
  [[nodiscard]] core::Time last_used_at() const { return last_used_at_; }

  core::Time expires_at = core::kNever;

 private:
  void on_frame(std::string_view frame) override;
  void on_closed(std::string_view cause) override;
  void on_unsent(std::string_view cause) override;
  void remove(UpstreamRequest& request) override;
  void on_request_dropped(std::unique_ptr<InFlightPermit>& permit) override;
  void take_greeting(std::string_view frame);
  void note_answer(const SentCommand& sent, epp::Code code);
  // Null after closing the link.
  const SentCommand* pair_with_command(std::string_view reply, epp::Code code);
  void take_reply(const SentCommand& sent, std::string_view frame, epp::Code code);
  [[nodiscard]] bool pipelines(epp::Class kind) const;
  [[nodiscard]] core::Duration expected_work(epp::Class kind) const;
  void transmit(const Message& message, UpstreamRequest* request);
  void lose(const SentCommand& sent, Loss loss);
  void report_result(UpstreamRequest& request);
  void give_up_on_head();
  void report_failure(std::string_view cause);
  void report_failed_command(const SentCommand& sent, std::string_view cause);
  void stop_serving(State next);
  void log_out();
  void close(std::string_view cause, bool fault);

  core::Scheduler& scheduler_;
  WorkerPool& pool_;
  WorkerBackend& backend_;
  std::shared_ptr<BackendHealth::Record> record_;
  LinkOwner* owner_;
  LinkPermits permits_;
  State state_ = State::connecting;
  bool has_stalled_ = false;
  bool has_worked_ = false;
  bool was_filled_in_order_ = false;         // its commands in flight were all sent under keeps_order
  std::optional<bool> echoes_transactions_;  // as the reply to its latest frame with a clTRID shows
  SentCommands sent_;
  std::vector<std::unique_ptr<InFlightPermit>> turns_of_dropped_;  // the backend works on those commands all the same
  std::size_t awaited_ = 0;
  std::array<std::size_t, 4> answered_{};  // the latest transactions
  std::size_t answers_ = 0;
  std::size_t use_errors_in_a_row_ = 0;
  std::string first_frame_;
  std::string close_cause_;
  core::Time opened_at_;
  core::Time logged_in_at_;
  core::Time last_sent_at_;
  core::Time last_heard_at_;
  core::Time last_used_at_;
  core::Time head_since_;  // a command's clock starts when those before it have been answered
  core::Time close_at_;    // unless it has had its greeting or its hello answered by then
  std::unique_ptr<Transport> transport_;
};

}  // namespace eppgate::upstream
