#include "gateway/upstream/pools/backend_group.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"

namespace eppgate::upstream {
namespace {

bool has_address(const std::vector<std::shared_ptr<Backend>>& backends, const std::string& text) {
  return std::ranges::any_of(backends, [&](const auto& each) { return each->address && each->address_text() == text; });
}

}  // namespace

Backend::Backend(const std::string& pool, config::Endpoint configured, std::optional<config::Address> resolved)
    : pool_name(pool),
      endpoint(std::move(configured)),
      address(resolved),
      name(endpoint.text()),
      title("pool " + pool + ", backend " + name + (address ? " at " + address->text() : "")),
      health(title, log_fields()) {}

BackendGroup::BackendGroup(std::string pool, config::Endpoint configured)
    : endpoint(std::move(configured)),
      name(endpoint.text()),
      pool_(std::move(pool)),
      members_{std::make_shared<Backend>(pool_, endpoint, std::nullopt)} {}

std::vector<std::shared_ptr<Backend>> BackendGroup::members() const {
  const std::scoped_lock lock(mutex_);
  return members_;
}

bool BackendGroup::set_addresses(const std::vector<config::Address>& addresses) {
  const std::scoped_lock lock(mutex_);
  const auto before = members_;
  std::erase_if(members_, [&](const auto& member) {
    if (std::ranges::count(addresses, member->address) != 0) return false;
    if (member->address) log::info(member->log_fields(), "{}: its name no longer has this address", member->title);
    return true;
  });
  for (const config::Address& address : addresses) {
    if (std::ranges::count(members_, address, &Backend::address) == 0)
      members_.push_back(std::make_shared<Backend>(pool_, endpoint, address));
  }
  std::erase_if(drained_targets_,
                [this](const std::string& each) { return each != name && !has_address(members_, each); });
  apply_drains();
  return members_ != before;
}

BackendHealth::Report BackendGroup::report(core::Time now) const {
  using State = BackendHealth::State;
  const auto all = members();
  if (all.size() == 1) return all[0]->health.report(now);
  BackendHealth::Report whole{State::down, {}, now};
  for (const auto& member : all) {
    const BackendHealth::Report own = member->health.report(now);
    if (whole.state != State::up && own.state != State::down) whole.state = own.state;
    if (own.reason.empty()) continue;
    whole.reason += (whole.reason.empty() ? "" : "; ") + member->address->text() + ": " + own.reason;
    whole.since = std::min(whole.since, own.since);
  }
  return whole;
}

bool BackendGroup::answers_to(const std::string& target) const {
  return target == name || has_address(members(), target);
}

void BackendGroup::set_drained(const std::string& target, bool is_drained) {
  const std::scoped_lock lock(mutex_);
  if (is_drained) {
    drained_targets_.insert(target);
  } else if (target == name) {
    drained_targets_.clear();
  } else {
    drained_targets_.erase(target);
  }
  apply_drains();
}

void BackendGroup::apply_drains() {
  for (const auto& member : members_) {
    member->drained =
        drained_targets_.contains(name) || (member->address && drained_targets_.contains(member->address_text()));
  }
}

std::set<std::string> BackendGroup::drained_targets() const {
  const std::scoped_lock lock(mutex_);
  return drained_targets_;
}

bool BackendGroup::is_drained() const {
  return std::ranges::all_of(members(), [](const auto& member) { return member->drained.load(); });
}

}  // namespace eppgate::upstream
