#include "gateway/upstream/access.h"

#include <algorithm>
#include <utility>

namespace eppgate::upstream {

Access::Access(Hub& hub, std::shared_ptr<const config::Registrar> registrar, const core::Peer& client, Channel& home,
               core::Secret former_password)
    : hub_(hub),
      registrar_(std::move(registrar)),
      client_(client),
      former_password_(std::move(former_password)),
      channels_{&home} {}

Access::~Access() {
  for (const auto* list : {&channels_, &outdated_}) {
    for (Channel* channel : *list) channel->release();
  }
}

void Access::set_registrar(std::shared_ptr<const config::Registrar> registrar) {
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

bool Access::is_entitled(const Pool& pool) const {
  const auto& listed = registrar_->pools;
  return listed.empty() || pool.primary->id() == home_id() || std::ranges::count(listed, pool.primary->name()) != 0;
}

bool Access::is_welcome(const Pool& pool) {
  Request trial;
  const Channel* channel = channel_for(pool, trial);
  return channel != nullptr &&
         (channel->working_links() > 0 ||
          hub_.book.standing(*channel->identity().credentials, hub_.scheduler.now()) == CredentialBook::Standing::good);
}

const config::Credentials* Access::mapped_for(const Pool& pool) const {
  const auto found = registrar_->credentials.find(pool.primary->name());
  return found == registrar_->credentials.end() || pool.primary->id() == home_id() ? nullptr : &found->second;
}

Channel* Access::channel_for(const Pool& pool, Request& request) {
  if (!is_entitled(pool)) {
    request.fail(epp::Code::authorization_error, "you have no account at the registry for this object",
                 Outcome::no_account);
    return nullptr;
  }
  LocalPool& local = hub_.pool(pool.id());
  for (Channel* channel : channels_) {
    if (&channel->pool() == &local) return channel;
  }
  Identity identity = home().identity();
  const CredentialBook::Credentials own = identity.credentials;
  if (const config::Credentials* mapped = mapped_for(pool)) {
    identity.credentials = hub_.book.hold(pool.id(), mapped->id.empty() ? own->id() : mapped->id, mapped->password);
    identity.terms = std::make_shared<epp::LoginTerms>(epp::LoginTerms{identity.terms->menu, {}});
  } else if (pool.settings.accounts != home().pool().settings().accounts) {
    identity.credentials =
        hub_.book.hold(pool.id(), own->id(), former_password_.empty() ? own->password() : former_password_.view());
  } else {
    // Held first and checked second: a change that comes between the two finds the new entry and ends it.
    identity.credentials = hub_.book.hold(pool.id(), own->id(), own->password());
    if (hub_.book.standing(*own, hub_.scheduler.now()) != CredentialBook::Standing::good) {
      request.fail(epp::Code::failed_closing, "this session's password is no longer valid; log in again");
      return nullptr;
    }
  }
  return channels_.emplace_back(&hub_.acquire(local, std::move(identity), &client_));
}

}  // namespace eppgate::upstream
