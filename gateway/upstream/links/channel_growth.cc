// How a channel gets its links: choosing a backend, and logging in with the credentials that it holds.

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"
#include "gateway/upstream/links/channel.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {
namespace {

constexpr core::Duration kGrowthBackOff = std::chrono::seconds(1);
// A backend that takes each login and then hangs up must not be flooded with them.
constexpr std::size_t kMaxFruitlessLogins = 8;
constexpr std::string_view kNoBackend = "no registry backend is available; the command was not sent";

}  // namespace

void Channel::grow() {
  if (!wants_links_ || login_) return;
  const std::size_t working = working_links();
  if (!shared() && (working > 0 || !links_.empty())) return;  // the registry may allow no second session
  if (working > 0 && now() < next_growth_) return;
  if (working == 0 && !queue_.empty() && queue_.front()->message.verb == epp::Verb::logout)
    return fail_queue(epp::Code::goodbye, {});
  if (working == 0 && !may_log_in()) return;
  WorkerBackend* backend = backend_to_grow_on();
  if (backend == nullptr || !may_log_in()) return;
  if (working == 0 && ++fruitless_logins_ > kMaxFruitlessLogins + pool_.settings().backends.size()) {
    return give_up_growing(epp::Code::failed, kNoBackend);
  }
  stop_starving();
  replays_seen_.reset();
  login_ = std::make_unique<LoginProcedure>(pools_, pool_, *backend, client_, *this);
  advance_login();
}

WorkerBackend* Channel::backend_to_grow_on() {
  const WorkerBackend* avoid = queue_.empty() ? nullptr : queue_.front()->backend;
  if (pool_.candidates(now(), unreachable_).empty()) {
    give_up_growing(epp::Code::failed, kNoBackend);
    return nullptr;
  }
  if (!shared()) return pool_.least_loaded(now(), unreachable_, avoid);

  WorkerBackend* best = nullptr;
  std::size_t fewest = 0;
  bool stranded = true;  // no link to a backend that should get the next command
  for (WorkerBackend* backend : pool_.candidates(now(), unreachable_)) {
    Link* own = nullptr;
    consider(own, backend);
    if (own != nullptr && backend != avoid) stranded = false;
    const std::size_t links = group_->links_to(*backend);
    if (links >= pool_.settings().links || (own != nullptr && own->in_flight() == 0)) continue;
    const std::size_t rank = links + (backend == avoid ? pool_.settings().links : 0);
    if (best == nullptr || rank < fewest) {
      best = backend;
      fewest = rank;
    }
  }
  if (best != nullptr && group_->is_next(*this)) return best;
  if (queue_.empty()) return nullptr;
  if (working_links() == 0) {
    starving_since_ = std::min(starving_since_, now());
    wake_by(now() + kLeastTenure);
  } else if (stranded) {
    give_up_growing(epp::Code::failed, kNoBackend);  // makes do with the links that it has
  }
  if (best == nullptr && group_->channels.size() > 1) group_->reclaim_for(*this, now());
  return nullptr;
}

bool Channel::may_log_in() {
  switch (pools_.credentials.standing(*identity_.credentials, now())) {
    case CredentialStore::Standing::good:
      return true;
    case CredentialStore::Standing::superseded:
      give_up_growing(epp::Code::failed_closing, "the password was changed in another session; log in again");
      break;
    case CredentialStore::Standing::refused:
      give_up_growing(epp::Code::authorization_error, "the registry no longer accepts this session's credentials");
      break;
    case CredentialStore::Standing::no_account:
      give_up_growing(epp::Code::authorization_error, "the registry for this object does not accept your credentials",
                      Outcome::no_account);
      break;
  }
  return false;
}

void Channel::advance_login() {
  const LoginProcedure::Status status = login_->advance();
  if (status == LoginProcedure::Status::connecting || status == LoginProcedure::Status::waiting) return;
  if (status == LoginProcedure::Status::greeted) return replay_login();
  const std::unique_ptr<LoginProcedure> ended = std::move(login_);
  if (status == LoginProcedure::Status::accepted) {
    pools_.credentials.accepted(identity_.credentials, changes_before_, now());
    if (!shared() || working_links() == 0) unreachable_.clear();
    keep(ended->take_link());
    return;
  }
  if (shared()) group_->wake_channels();
  if (status == LoginProcedure::Status::refused && refuses_credentials(ended->login().code))
    return note_refusal(ended->login().code);
  if (status == LoginProcedure::Status::refused) {
    log::warning("pool {}, backend {}: the login of {} got {}", pool_.pool().name(), ended->backend().shared->name,
                 identity_.registrar, epp::number_of(ended->login().code));
  }
  if (ended->login().attempts > 0) pools_.credentials.abandon_replay(*identity_.credentials);
  unreachable_.push_back(&ended->backend());
  if (queue_.empty()) give_up_growing(epp::Code::failed, kNoBackend);
}

void Channel::replay_login() {
  if (users_ == 0 || halted_ || !may_log_in()) {
    login_.reset();
    if (shared()) group_->wake_channels();
    return;
  }
  CredentialStore::Entry& credentials = *identity_.credentials;
  changes_before_ = pools_.credentials.changes();
  if (const auto later = pools_.credentials.await_replay(credentials, replays_seen_, waker(), now()))
    return wake_by(*later);
  login_->send_login(epp::write_login(pools_.topology().envelope(), credentials.id(), credentials.password(),
                                      *identity_.terms, login_->offer()),
                     epp::Class::session, epp::kOwnLoginTransaction);
  login_->advance();
}

void Channel::note_refusal(epp::Code code) {
  const CredentialStore::Entry& credentials = *identity_.credentials;
  log::warning("pool {}: the login of {} got {}; its held credentials will not be sent again for now",
               pool_.pool().name(), identity_.registrar, epp::number_of(code));
  pools_.credentials.refused(pool_.pool().id(), credentials.id(), credentials.password(), code, now());
  may_log_in();
}

void Channel::give_up_growing(epp::Code code, std::string_view reason, Outcome outcome) {
  unreachable_.clear();
  fruitless_logins_ = 0;
  next_growth_ = now() + scheduler().jittered(kGrowthBackOff);
  if (working_links() == 0) fail_queue(code, reason, outcome);
  if (!queue_.empty()) wake();
}

void Channel::stop_starving() {
  if (std::exchange(starving_since_, core::kNever) != core::kNever) group_->wake_channels();
}

}  // namespace eppgate::upstream
