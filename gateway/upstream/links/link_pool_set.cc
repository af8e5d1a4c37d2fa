#include "gateway/upstream/links/link_pool_set.h"

#include <algorithm>
#include <utility>

#include "gateway/upstream/links/link_pool.h"
#include "gateway/upstream/links/pool_manager.h"

namespace eppgate::upstream {

LinkPoolSet::LinkPoolSet(PoolManager& pools, std::shared_ptr<const config::Registrar> registrar,
                         const core::Peer& client, LinkPoolHandle home, core::Secret former_password)
    : pools_(pools),
      registrar_(std::move(registrar)),
      client_(client),
      home_id_(home->pool().pool().id()),
      former_password_(std::move(former_password)) {
  link_pools_.push_back(std::move(home));
}

const Pool& LinkPoolSet::home() const { return link_pools_.front()->pool().pool(); }

const Identity& LinkPoolSet::home_identity() const { return link_pools_.front()->identity(); }

bool LinkPoolSet::has_dedicated_home() const { return link_pools_.front()->is_dedicated(); }

const Backend* LinkPoolSet::home_backend() const {
  const auto& links = link_pools_.front()->links();
  return has_dedicated_home() && !links.empty() ? links.back()->backend().shared.get() : nullptr;
}

void LinkPoolSet::set_registrar(std::shared_ptr<const config::Registrar> registrar) {
  const auto before = std::exchange(registrar_, std::move(registrar));
  at_mirrors_.clear();
  const auto mapping = [](const config::Registrar& settings, const Pool& pool) {
    const auto found = settings.credentials.find(pool.primary->name());
    return found == settings.credentials.end() ? config::Credentials{} : found->second;
  };
  for (auto link_pool = link_pools_.begin(); link_pool != link_pools_.end();) {
    const Pool& pool = (*link_pool)->pool().pool();
    const Identity& identity = (*link_pool)->identity();
    (*link_pool)->set_weight(registrar_->weight);
    identity.account->links.set_limit(pools_.topology().link_limit(pool, identity.credentials->id(), *registrar_),
                                      pools_.now());
    if (link_pool == link_pools_.begin() || mapping(*before, pool) == mapping(*registrar_, pool)) {
      ++link_pool;
    } else {
      (*link_pool)->mark_outdated();
      link_pool = link_pools_.erase(link_pool);
    }
  }
}

bool LinkPoolSet::is_entitled(const Pool& pool) const {
  const auto& listed = registrar_->pools;
  return listed.empty() || pool.primary->id() == home_id() || std::ranges::count(listed, pool.primary->name()) != 0;
}

bool LinkPoolSet::has_account_at(const Pool& pool) const {
  return is_entitled(pool) && (!registrar_->pools.empty() || mapped_for(pool) != nullptr ||
                               pool.settings.accounts == home().settings.accounts);
}

bool LinkPoolSet::was_accepted_at(const Pool& pool) const {
  const CredentialStore::Entry& own = *home_identity().credentials;
  return pools_.accounts.credentials.evidence_for(pool.id(), own.id(), own.password()) !=
         CredentialStore::Evidence::none;
}

bool LinkPoolSet::may_ask(const Pool& replica, SubjectKey object) const {
  const core::Time now = pools_.now();
  const core::Duration window = replica.settings.read_own_writes;
  const auto may_be_fresh = [&](SubjectKey key) {
    const core::Time written = pools_.accounts.recent_writes.last_write(key_at_pool(key, replica.primary->name()));
    return std::max(written, pools_.pool(replica.primary->id()).notes_writes_since) > now - window;
  };
  if (window != core::Duration() && (may_be_fresh(key_of_registrar(registrar_->id)) || may_be_fresh(object)))
    return false;
  return is_entitled(replica) && !replica.paused(now) &&
         pools_.pool(replica.id()).balancer().has_candidate({registrar_->id, epp::Class::query, now});
}

void LinkPoolSet::note_write(const Pool& pool, std::span<const SubjectKey> objects) const {
  RecentWrites& writes = pools_.accounts.recent_writes;
  writes.note_own(key_at_pool(key_of_registrar(registrar_->id), pool.name()), pools_.now());
  for (const SubjectKey object : objects) writes.note_own(key_at_pool(object, pool.name()), pools_.now());
}

const config::Credentials* LinkPoolSet::mapped_for(const Pool& pool) const {
  const auto found = registrar_->credentials.find(pool.primary->name());
  if (found != registrar_->credentials.end()) return pool.primary->id() == home_id() ? nullptr : &found->second;
  const Pool* mirrored = pool.is_mirror() ? pools_.topology().find(pool.settings.mirror_of) : nullptr;
  return mirrored != nullptr ? mapped_for(*mirrored) : nullptr;
}

std::optional<Identity> LinkPoolSet::identity_at(const Pool& pool) const {
  CredentialStore& store = pools_.accounts.credentials;
  Identity identity = home_identity();
  // A change of password holds for the pools that share the home pool's accounts. A mirror of one follows the change,
  // even for a session that logged in before it.
  const Pool* mirrored = pool.is_mirror() ? pools_.topology().find(pool.settings.mirror_of) : nullptr;
  const bool follows_changes = mirrored != nullptr && mirrored->settings.accounts == home().settings.accounts;
  const CredentialStore::Credentials own =
      follows_changes ? store.latest_of(identity.credentials) : identity.credentials;
  if (const config::Credentials* mapped = mapped_for(pool)) {
    identity.credentials = store.hold(pool.id(), mapped->id.empty() ? own->id() : mapped->id, mapped->password);
    identity.terms = std::make_shared<epp::LoginTerms>(epp::LoginTerms{identity.terms->services, {}});
  } else if (pool.settings.accounts != home().settings.accounts) {
    const bool is_unchanged = !former_password_.empty() && !follows_changes;
    identity.credentials = store.hold(pool.id(), own->id(), is_unchanged ? former_password_.view() : own->password());
  } else {
    // Held first and checked second: a change that comes between the two finds the new entry and ends it.
    identity.credentials = store.hold(pool.id(), own->id(), own->password());
    if (store.validity(*own, pools_.now()) != CredentialStore::Validity::good) return {};
  }
  identity.account = pools_.open_account(pool, identity.credentials->id(), *registrar_);
  return identity;
}

std::shared_ptr<const Identity> LinkPoolSet::identity_at_mirror(const Pool& mirror) {
  const std::uint64_t changes = pools_.accounts.credentials.changes();
  if (std::exchange(changes_seen_, changes) != changes) at_mirrors_.clear();
  for (const auto& [id, identity] : at_mirrors_) {
    if (id == mirror.id()) return identity;
  }
  std::optional<Identity> identity = is_entitled(mirror) ? identity_at(mirror) : std::nullopt;
  return at_mirrors_.emplace_back(mirror.id(), identity ? std::make_shared<Identity>(std::move(*identity)) : nullptr)
      .second;
}

LinkPoolSet::Opened LinkPoolSet::open(const Pool& pool) {
  if (!is_entitled(pool)) {
    return {.failure = {epp::Code::authorization_error, "you have no account at the registry for this object",
                        Outcome::no_account}};
  }
  WorkerPool& local = pools_.pool(pool.id());
  for (const LinkPoolHandle& link_pool : link_pools_) {
    if (&link_pool->pool() == &local) return {link_pool.get()};
  }
  std::optional<Identity> identity = identity_at(local.pool());
  if (!identity)
    return {.failure = {epp::Code::failed_closing, "this session's password is no longer valid; log in again"}};
  LinkPool* link_pool = link_pools_.emplace_back(pools_.acquire(local, std::move(*identity), client_)).get();
  link_pool->set_weight(registrar_->weight);  // a shared one may be older than the last reload
  return {link_pool};
}

}  // namespace eppgate::upstream
