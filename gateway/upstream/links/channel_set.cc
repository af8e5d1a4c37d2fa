#include "gateway/upstream/links/channel_set.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

ChannelSet::ChannelSet(PoolManager& pools, std::shared_ptr<const config::Registrar> registrar, const core::Peer& client,
                       Channel::Handle home, core::Secret former_password)
    : pools_(pools), registrar_(std::move(registrar)), client_(client), former_password_(std::move(former_password)) {
  channels_.push_back(std::move(home));
}

void ChannelSet::set_registrar(std::shared_ptr<const config::Registrar> registrar) {
  const auto before = std::exchange(registrar_, std::move(registrar));
  const auto mapping = [](const config::Registrar& settings, const Pool& pool) {
    const auto found = settings.credentials.find(pool.primary->name());
    return found == settings.credentials.end() ? config::Credentials{} : found->second;
  };
  for (auto channel = channels_.begin(); channel != channels_.end();) {
    const Pool& pool = (*channel)->pool().pool();
    const Identity& identity = (*channel)->identity();
    (*channel)->set_weight(registrar_->weight);
    identity.account->links.set_limit(pools_.topology().link_limit(pool, identity.credentials->id(), *registrar_),
                                      pools_.now());
    if (channel == channels_.begin() || mapping(*before, pool) == mapping(*registrar_, pool)) {
      ++channel;
    } else {
      (*channel)->mark_outdated();
      channel = channels_.erase(channel);
    }
  }
}

bool ChannelSet::is_entitled(const Pool& pool) const {
  const auto& listed = registrar_->pools;
  return listed.empty() || pool.primary->id() == home_id() || std::ranges::count(listed, pool.primary->name()) != 0;
}

bool ChannelSet::has_account_at(const Pool& pool) const {
  return is_entitled(pool) && (!registrar_->pools.empty() || mapped_for(pool) != nullptr ||
                               pool.settings.accounts == home().pool().settings().accounts);
}

bool ChannelSet::may_ask(const Pool& replica) const {
  const core::Time now = pools_.now();
  return is_entitled(replica) && !replica.paused(now) &&
         pools_.pool(replica.id()).balancer().has_candidate({registrar_->id, epp::Class::query, now});
}

const config::Credentials* ChannelSet::mapped_for(const Pool& pool) const {
  const auto found = registrar_->credentials.find(pool.primary->name());
  return found == registrar_->credentials.end() || pool.primary->id() == home_id() ? nullptr : &found->second;
}

Channel* ChannelSet::open(const Pool& pool, Request& request) {
  if (!is_entitled(pool)) {
    request.fail(epp::Code::authorization_error, "you have no account at the registry for this object",
                 Outcome::no_account);
    return nullptr;
  }
  WorkerPool& local = pools_.pool(pool.id());
  for (const Channel::Handle& channel : channels_) {
    if (&channel->pool() == &local) return channel.get();
  }
  CredentialStore& store = pools_.accounts.credentials;
  Identity identity = home().identity();
  const CredentialStore::Credentials own = identity.credentials;
  if (const config::Credentials* mapped = mapped_for(pool)) {
    identity.credentials = store.hold(pool.id(), mapped->id.empty() ? own->id() : mapped->id, mapped->password);
    identity.terms = std::make_shared<epp::LoginTerms>(epp::LoginTerms{identity.terms->menu, {}});
  } else if (pool.settings.accounts != home().pool().settings().accounts) {
    identity.credentials =
        store.hold(pool.id(), own->id(), former_password_.empty() ? own->password() : former_password_.view());
  } else {
    // Held first and checked second: a change that comes between the two finds the new entry and ends it.
    identity.credentials = store.hold(pool.id(), own->id(), own->password());
    if (store.standing(*own, pools_.now()) != CredentialStore::Standing::good) {
      request.fail(epp::Code::failed_closing, "this session's password is no longer valid; log in again");
      return nullptr;
    }
  }
  identity.account = pools_.open_account(local.pool(), identity.credentials->id(), *registrar_);
  Channel* channel = channels_.emplace_back(pools_.acquire(local, std::move(identity), client_)).get();
  channel->set_weight(registrar_->weight);  // a shared one may be older than the last reload
  return channel;
}

}  // namespace eppgate::upstream
