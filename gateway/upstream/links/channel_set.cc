#include "gateway/upstream/links/channel_set.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

ChannelSet::ChannelSet(PoolManager& pools, std::shared_ptr<const config::Registrar> registrar, const core::Peer& client,
                       Channel& home, core::Secret former_password)
    : pools_(pools),
      registrar_(std::move(registrar)),
      client_(client),
      former_password_(std::move(former_password)),
      channels_{&home} {}

ChannelSet::~ChannelSet() {
  for (const auto* list : {&channels_, &outdated_}) {
    for (Channel* channel : *list) channel->release();
  }
}

void ChannelSet::set_registrar(std::shared_ptr<const config::Registrar> registrar) {
  const auto before = std::exchange(registrar_, std::move(registrar));
  const auto mapping = [](const config::Registrar& settings, const Pool& pool) {
    const auto found = settings.credentials.find(pool.primary->name());
    return found == settings.credentials.end() ? config::Credentials{} : found->second;
  };
  const auto changed = std::stable_partition(channels_.begin() + 1, channels_.end(), [&](const Channel* channel) {
    return mapping(*before, channel->pool().pool()) == mapping(*registrar_, channel->pool().pool());
  });
  outdated_.insert(outdated_.end(), changed, channels_.end());
  channels_.erase(changed, channels_.end());
}

bool ChannelSet::is_entitled(const Pool& pool) const {
  const auto& listed = registrar_->pools;
  return listed.empty() || pool.primary->id() == home_id() || std::ranges::count(listed, pool.primary->name()) != 0;
}

bool ChannelSet::is_welcome(const Pool& pool) {
  Request trial;
  const Channel* channel = channel_for(pool, trial);
  return channel != nullptr && (channel->working_links() > 0 ||
                                pools_.credentials.standing(*channel->identity().credentials, pools_.scheduler.now()) ==
                                    CredentialStore::Standing::good);
}

const config::Credentials* ChannelSet::mapped_for(const Pool& pool) const {
  const auto found = registrar_->credentials.find(pool.primary->name());
  return found == registrar_->credentials.end() || pool.primary->id() == home_id() ? nullptr : &found->second;
}

Channel* ChannelSet::channel_for(const Pool& pool, Request& request) {
  if (!is_entitled(pool)) {
    request.fail(epp::Code::authorization_error, "you have no account at the registry for this object",
                 Outcome::no_account);
    return nullptr;
  }
  WorkerPool& local = pools_.pool(pool.id());
  for (Channel* channel : channels_) {
    if (&channel->pool() == &local) return channel;
  }
  Identity identity = home().identity();
  const CredentialStore::Credentials own = identity.credentials;
  if (const config::Credentials* mapped = mapped_for(pool)) {
    identity.credentials =
        pools_.credentials.hold(pool.id(), mapped->id.empty() ? own->id() : mapped->id, mapped->password);
    identity.terms = std::make_shared<epp::LoginTerms>(epp::LoginTerms{identity.terms->menu, {}});
  } else if (pool.settings.accounts != home().pool().settings().accounts) {
    identity.credentials = pools_.credentials.hold(
        pool.id(), own->id(), former_password_.empty() ? own->password() : former_password_.view());
  } else {
    // Held first and checked second: a change that comes between the two finds the new entry and ends it.
    identity.credentials = pools_.credentials.hold(pool.id(), own->id(), own->password());
    if (pools_.credentials.standing(*own, pools_.scheduler.now()) != CredentialStore::Standing::good) {
      request.fail(epp::Code::failed_closing, "this session's password is no longer valid; log in again");
      return nullptr;
    }
  }
  return channels_.emplace_back(&pools_.acquire(local, std::move(identity), &client_));
}

}  // namespace eppgate::upstream
