#include "gateway/upstream/links/link_group.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "gateway/upstream/links/channel.h"

namespace eppgate::upstream {

std::size_t LinkGroup::links_to(const WorkerBackend& backend) const {
  std::size_t count = 0;
  for (const Channel* channel : channels) {
    if (channel->opening_to() == &backend) ++count;
    for (const auto& link : channel->links()) count += &link->backend() == &backend && !link->spare ? 1 : 0;
  }
  return count;
}

std::size_t LinkGroup::check_connections() const {
  std::size_t count = checks;
  for (const Channel* channel : channels) {
    for (const auto& link : channel->links()) count += link->spare ? 1 : 0;
  }
  return count;
}

bool LinkGroup::is_next(const Channel& channel) const {
  return std::ranges::none_of(channels,
                              [&](const Channel* other) { return other->starving_since() < channel.starving_since(); });
}

void LinkGroup::reclaim_for(const Channel& needy, core::Time now) const {
  Channel* giver = nullptr;
  Link* given = nullptr;
  const auto reluctance = [](const Channel& channel, const Link& link) {
    return std::tuple(link.is_awaited(), -static_cast<int>(channel.working_links()), link.last_used_at());
  };
  for (Channel* channel : channels) {
    for (const auto& link : channel->links()) {
      if (!link->takes_commands() && !link->spare) return;  // one is already on its way out
      if (channel == &needy || link->spare) continue;
      // A channel's last link serves for a while first, or two channels would do nothing but log in.
      const bool fresh = now < link->opened_at() + Channel::kLeastTenure;
      const bool fair = needy.working_links() == 0 ? channel->working_links() > 1 || !fresh
                                                   : channel->working_links() > needy.working_links() + 1;
      if (fair && (given == nullptr || reluctance(*channel, *link) < reluctance(*giver, *given))) {
        giver = channel;
        given = link.get();
      }
    }
  }
  if (given == nullptr) return;
  given->retire();
  giver->wake();
}

void LinkGroup::wake_logins() const {
  for (core::Task* login : waiting_logins) login->wake();
}

void LinkGroup::wake_channels() const {
  for (Channel* channel : channels) channel->wake();
}

std::shared_ptr<const epp::LoginTerms> LinkGroup::share(epp::LoginTerms terms) {
  std::shared_ptr<const epp::LoginTerms> shared = latest_terms.lock();
  if (!shared || *shared != terms) latest_terms = shared = std::make_shared<const epp::LoginTerms>(std::move(terms));
  return shared;
}

}  // namespace eppgate::upstream
