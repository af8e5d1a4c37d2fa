#pragma once

#include <memory>

#include "gateway/upstream/login/login_admission.h"
#include "gateway/upstream/login/login_round.h"
#include "gateway/upstream/request/upstream_request.h"

namespace eppgate::upstream {

class PoolManager;

// How every link is opened, from its permits to the answer to its login. It tries one backend after another until one
// gives a verdict on the credentials.
class LoginMachine final : private LinkOwner {
 public:
  enum class State : std::uint8_t {
    held,        // by a pause, the link budget or the login gate; or it is between two backends
    connecting,  // until the greeting
    greeted,     // it waits for a turn, or for another session's change of password
    in_flight,
    done,
  };

  // `task` is woken whenever advance() may get further.
  LoginMachine(PoolManager& pools, WorkerPool& pool, LoginCredentials& credentials, LoginPlan plan, core::Task& task);
  LoginMachine(const LoginMachine&) = delete;
  LoginMachine& operator=(const LoginMachine&) = delete;
  ~LoginMachine();

  // True once it is done.
  bool advance();
  // No further backend will be dialled.
  void stop() { is_stopped_ = true; }

  [[nodiscard]] LoginPurpose purpose() const { return plan_.purpose; }
  [[nodiscard]] bool is_held() const { return state_ == State::held; }
  [[nodiscard]] bool is_paused() const { return is_held() && pool_.paused(task_.now()); }
  [[nodiscard]] bool is_in_flight() const { return state_ == State::in_flight; }
  [[nodiscard]] Delivery delivery() const { return delivery_; }
  // That its link leads to, if it has one.
  [[nodiscard]] const WorkerBackend* backend() const;

  // Once it is done. The answer is a registry's reply, or our reason for having none.
  [[nodiscard]] LoginResult result() const { return round_.verdict().result; }
  [[nodiscard]] bool is_accepted() const { return result() == LoginResult::accepted; }
  [[nodiscard]] const RequestResult& answer() const { return round_.answer(); }
  std::unique_ptr<Link> take_link();
  LinkPermits take_permits() { return admission_.take_permits(); }

 private:
  LinkFate on_result(const Link& link, UpstreamRequest& request) override;
  void on_link_change() override { task_.wake(); }

  // One for each state. False while it must wait.
  bool connect_when_admitted();
  bool await_greeting();
  bool send_when_admitted();
  bool await_answer();

  void connect();
  void send();
  // What the login may ask for. What else the client asked for is logged.
  epp::Services negotiate();
  void end_unsent_attempt();
  void end_attempt(const RequestResult& answer);
  void drop_link();
  void end_round();
  bool make_room();
  // False while it waits, and after a refusal.
  bool prepare_last_try();
  [[nodiscard]] bool has_tries() const;
  void restart_round(core::Time when);
  void refuse(const LoginRefusal& refusal);
  void finish();
  [[nodiscard]] bool may_be_wrong_password() const;
  [[nodiscard]] bool changes_password() const { return frame_.kind == epp::Class::transform; }
  [[nodiscard]] Account& account() const { return *credentials_.identity().account; }

  PoolManager& pools_;
  WorkerPool& pool_;
  LoginCredentials& credentials_;
  const LoginPlan plan_;
  core::Task& task_;
  State state_ = State::held;
  Delivery delivery_ = Delivery::not_sent;  // over all attempts
  bool is_stopped_ = false;
  LoginAdmission admission_;
  LoginRound round_;
  LoginCredentials::Frame frame_;
  UpstreamRequest request_;
  std::unique_ptr<Link> link_;

  // For a registry that is full.
  std::size_t rounds_ = 1;
  core::Time not_before_;
  core::Time awaits_logouts_until_;
  bool is_last_try_ = false;    // as it knew when it connected
  std::size_t lowered_to_ = 0;  // the link budget, by this login
  core::Time lowered_at_;
};

}  // namespace eppgate::upstream
