#pragma once

#include <list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "gateway/epp/login.h"
#include "gateway/upstream/accounts/credential_store.h"
#include "gateway/upstream/links/link.h"
#include "gateway/upstream/links/link_group.h"
#include "gateway/upstream/links/login_procedure.h"

namespace eppgate::upstream {

// Who a channel's links are logged in as.
struct Identity {
  std::string registrar;
  std::size_t weight = 1;
  CredentialStore::Credentials credentials;
  std::shared_ptr<const epp::LoginTerms> terms;
};

// A queue of requests for one pool, and the links that serve it, all logged in as one identity. A dedicated
// channel has one session and one link; a shared one has many of both. It opens, replaces and retires links,
// and decides what may be sent again.
class Channel final : public core::Task, private LinkOwner {
 public:
  static constexpr core::Duration kLeastTenure = std::chrono::milliseconds(250);

  // `group` is null for a dedicated channel, `client` for a shared one.
  Channel(PoolManager& pools, WorkerPool& pool, Identity identity, LinkGroup* group, const core::Peer* client);
  ~Channel() override;

  void acquire() { ++users_; }
  void release();
  // Takes the link that checked a client's login, and keeps it if there is a place for it.
  void adopt(std::unique_ptr<Link> link);

  // The request's owner is woken when it has an outcome.
  void submit(Request& request);
  // Fails the request unless it has left. If it has, it will not be repeated.
  void recall(Request& request);
  // The owner is going away.
  void cancel(Request& request);

  [[nodiscard]] const Identity& identity() const { return identity_; }
  [[nodiscard]] WorkerPool& pool() const { return pool_; }
  [[nodiscard]] bool shared() const { return group_ != nullptr; }

  [[nodiscard]] const std::vector<std::unique_ptr<Link>>& links() const { return links_; }
  [[nodiscard]] std::size_t working_links() const;
  [[nodiscard]] const WorkerBackend* opening_to() const { return login_ ? &login_->backend() : nullptr; }
  [[nodiscard]] core::Time starving_since() const { return starving_since_; }

  // Whether a backend has accepted these login terms, and not only these credentials.
  bool proven = false;
  std::list<std::unique_ptr<Channel>>::iterator place;  // in its pools

 private:
  void run() override;
  void on_result(Request& request) override;
  void on_link_change() override { wake(); }

  void keep(std::unique_ptr<Link> link);
  void tend_links();
  void tend(Link& link);
  void enqueue(Request& request);
  void finish(Request& request);
  void fail_queue(epp::Code code, std::string_view reason, Outcome outcome = Outcome::failed);
  void expire_queue();
  void take_turns();
  void dispatch();
  Link* dedicated_link();
  Link* shared_link(const Request& request, std::size_t waiting);
  void consider(Link*& best, const WorkerBackend* backend) const;

  // In channel_growth.cc.
  void grow();
  WorkerBackend* backend_to_grow_on();
  bool may_log_in();
  void advance_login();
  void replay_login();
  void note_refusal(epp::Code code);
  void give_up_growing(epp::Code code, std::string_view reason, Outcome outcome = Outcome::failed);
  void stop_starving();

  PoolManager& pools_;
  WorkerPool& pool_;
  Identity identity_;
  LinkGroup* group_;
  const core::Peer* client_;
  std::size_t users_ = 0;
  std::vector<Request*> queue_;
  std::uint64_t submitted_ = 0;
  std::vector<std::unique_ptr<Link>> links_;
  bool halted_ = false;  // a dedicated channel's session is ending, so nothing more may leave
  bool was_paused_ = false;
  bool wants_links_ = false;

  std::unique_ptr<LoginProcedure> login_;
  std::optional<std::uint64_t> replays_seen_;
  std::uint64_t changes_before_ = 0;
  BackendList unreachable_;
  std::size_t fruitless_logins_ = 0;
  core::Time next_growth_;
  core::Time starving_since_ = core::kNever;
};

}  // namespace eppgate::upstream
