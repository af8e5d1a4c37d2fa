#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "gateway/upstream/accounts/accounts.h"
#include "gateway/upstream/login/login_attempt.h"
#include "gateway/upstream/login/login_result.h"

namespace eppgate::upstream {

class PoolManager;

// How every link is opened: a place in the link budget, a turn at the login gate, and then one backend after another
// until one gives a verdict on the credentials. Its owner only writes the login.
class LoginProcedure {
 public:
  enum class Purpose : std::uint8_t {
    new_session,  // a client's login, whose link will be its own
    check,        // a client's login on a shared pool
    relogin,      // commands are waiting, and have no link
    extra_link,   // a shared channel could use another
  };

  struct Plan {
    Purpose purpose;
    std::string registrar;
    std::shared_ptr<Account> account;
    std::size_t weight = 1;
    LinkBudget* worker_budget = nullptr;  // for shared links
    const core::Peer* client = nullptr;   // for dedicated ones
    epp::Class first_use = epp::Class::session;
    bool is_for_repeat = false;
    BackendList unwanted;  // they come last, and for an extra link not at all
  };

  enum class Status : std::uint8_t {
    held,     // by a pause, the budget or the gate
    working,  // a backend has it
    greeted,  // waits for send()
    done,
  };

  // `task` is woken whenever advance() may get further.
  LoginProcedure(PoolManager& pools, WorkerPool& pool, Plan plan, core::Task& task);

  // `evidence` is what the store now says of the password. `needs_proof` says that it is a held one, and may have gone
  // stale.
  Status advance(CredentialStore::Evidence evidence, bool needs_proof = false);
  // Returns what the login may ask for, and logs what else it has `asked` for.
  epp::Services negotiate(const epp::Services& asked);
  void send(core::Secret frame, epp::Class kind, std::string_view transaction);
  // No further backend will be dialled.
  void stop() { is_stopped_ = true; }

  [[nodiscard]] Purpose purpose() const { return plan_.purpose; }
  [[nodiscard]] bool is_held() const { return !attempt_; }
  // Whether a registry may be acting on it just now.
  [[nodiscard]] bool has_left() const { return attempt_ && attempt_->has_left(); }
  [[nodiscard]] const WorkerBackend* backend() const { return attempt_ ? &attempt_->link().backend() : nullptr; }

  // Once it is done. The answer is a registry's reply, or our reason for having none.
  [[nodiscard]] LoginResult result() const { return verdict_.result; }
  [[nodiscard]] Request& answer() { return answer_; }
  std::unique_ptr<Link> take_link() { return attempt_->take_link(); }
  Places take_places() { return std::move(places_); }

 private:
  struct FailedAttempt {
    WorkerBackend* backend;
    std::shared_ptr<BackendHealth::Record> record;
    core::Time at;
    std::string cause;
  };

  [[nodiscard]] bool is_from_client() const { return plan_.purpose <= Purpose::check; }
  [[nodiscard]] Demand demand() const {
    return {plan_.registrar, plan_.first_use, task_.now(), plan_.is_for_repeat, true};
  }
  bool wait_for_start(bool needs_proof);
  bool take_place(LinkBudget& budget, LinkBudget::Need need, std::unique_ptr<LinkPermit>& place);
  bool pass_gate(bool needs_proof);
  bool take_turn();
  WorkerBackend* next_backend();
  void dial_next();
  void end_attempt();
  void blame_failed_backends(bool another_served);
  void end_round();
  bool make_room();
  [[nodiscard]] bool may_be_wrong_password() const;
  void restart_round(core::Time when);
  void give_up(LoginResult result, epp::Code code, std::string_view reason);

  PoolManager& pools_;
  WorkerPool& pool_;
  Plan plan_;
  core::Task& task_;
  Places places_;
  std::unique_ptr<LoginGate::Pass> pass_;
  std::unique_ptr<LoginAttempt> attempt_;
  std::unique_ptr<InFlightPermit> turn_;
  std::uint64_t grants_seen_ = 0;
  CredentialStore::Evidence evidence_ = CredentialStore::Evidence::none;
  core::Time waiting_since_;
  core::Time not_before_;

  // Of the round through the backends that is under way.
  core::Time round_began_at_;
  BackendList tried_;
  std::vector<FailedAttempt> failed_;
  LoginVerdict verdict_;
  Request answer_;

  bool is_done_ = false;
  bool is_stopped_ = false;
  bool was_sent_ = false;
  bool changes_password_ = false;
  bool awaits_logouts_ = false;
  std::size_t rounds_ = 1;
  std::size_t lowered_to_ = 0;  // by this login
  core::Time lowered_at_;
};

}  // namespace eppgate::upstream
