#include "gateway/server/lifecycle/limit_sharing.h"

#include <algorithm>
#include <utility>

#include <unistd.h>

#include "gateway/server/lifecycle/quota_news.h"

namespace eppgate::server {
namespace {

constexpr core::Duration kBetweenQuotas = std::chrono::milliseconds(2);
constexpr core::Duration kBetweenUses = std::chrono::milliseconds(10);
constexpr std::string_view kCap = "cap ";
constexpr std::string_view kLinks = "links ";
constexpr const char* kProcesses = "processes";
constexpr const char* kInFlight = "in_flight ";
constexpr const char* kWaiting = "waiting ";

using Use = upstream::LinkBudget::Use;

Json message_of(policy::Quota& quota, bool is_whole) {
  return {{"type", "account"},
          {"process", getpid()},
          {"limit", quota.limit},
          {"key", quota.key},
          {"news", write_quota_news(quota.take_news(is_whole))}};
}

void add_up(std::map<std::string, Use>& sums, const std::map<std::string, Use>& more) {
  for (const auto& [key, use] : more) {
    Use& sum = sums[key];
    sum = {sum.held + use.held, std::min(sum.waiting_since, use.waiting_since)};
  }
}

}  // namespace

void LimitSharing::update(std::shared_ptr<const upstream::Topology> topology) {
  topology_ = std::move(topology);
  apply_uses();
}

void LimitSharing::add_successor(ProcessLink& link) {
  shared_.ledger.keep_changes(true);
  if (!writes_) writes_ = shared_.accounts.recent_writes.open_outbox();
  send_quotas_and_events();  // writing a whole quota uses up its news
  add_side(link);
  for (const auto& quota : shared_.ledger.quotas_of({})) {
    if (quota->fleet_wide) link.send(message_of(*quota, true));
  }
  send_uses();
}

void LimitSharing::add_predecessor(ProcessLink& link) {
  upstream::RecentWrites& writes = shared_.accounts.recent_writes;
  writes_ = writes.open_outbox();
  writes.note_foreign(std::array{upstream::RecentWrites::Outbox::kEverything}, now());  // its past is not handed over
  shared_.ledger.keep_changes(true);
  add_side(link);
}

void LimitSharing::add_side(ProcessLink& link) {
  shared_.accounts.share_link_budgets(true, now());
  sides_.try_emplace(&link);
  barrier_.add(link);
  wake();
}

void LimitSharing::remove(ProcessLink& link) {
  if (sides_.erase(&link) == 0) return;
  barrier_.remove(link);
  shared_.ledger.keep_changes(!sides_.empty());
  if (sides_.empty()) writes_.reset();
  forget_holds_elsewhere();
  send_to_all({{"type", "process_gone"}});
  apply_uses();
  shared_.accounts.share_link_budgets(!sides_.empty(), now());
}

// Those of processes that live on come back with their next news.
void LimitSharing::forget_holds_elsewhere() {
  for (const auto& quota : shared_.ledger.quotas_of({})) quota->forget_other_processes();
}

void LimitSharing::send_to_all(const Json& message, const ProcessLink* except) {
  for (const auto& [link, side] : sides_) {
    if (link != except) link->send(message);
  }
}

void LimitSharing::take(ProcessLink& from, const Json& message) {
  if (message.at("type") == "account") {
    const auto quota = shared_.ledger.table(message.at("limit")).quota(message.at("key").get<std::string>());
    if (const auto news = read_quota_news(message.at("news")))
      quota->apply_news(*news, message.at("process"), scheduler());
    send_to_all(message, &from);
  } else if (message.at("type") == "process_gone") {
    forget_holds_elsewhere();
    send_to_all(message, &from);
  } else if (message.at("type") == "password_changed") {
    if (const upstream::Pool* pool = topology_->find(message.at("pool").get<std::string>()))
      shared_.accounts.credentials.supersede(pool->id(), message.at("id"));
    send_to_all(message, &from);
  } else if (message.at("type") == "writes") {
    shared_.accounts.recent_writes.note_foreign(message.at("keys").get<std::vector<upstream::SubjectKey>>(), now());
    send_to_all(message, &from);
  } else if (message.at("type") == "uses" && sides_.contains(&from)) {
    Uses& theirs = sides_[&from].theirs;
    for (const Json& change : message.at("changes")) {
      const std::string key = change.at(0);
      theirs[key] = {change.at(1), core::Time(core::Duration(change.at(2).get<std::int64_t>()))};
      if (theirs[key] == Use{}) theirs.erase(key);
    }
    apply_uses();
  } else {
    barrier_.take(from, message);
  }
}

void LimitSharing::send_changes() {
  send_quotas_and_events();
  send_uses();
}

void LimitSharing::run() {
  if (sides_.empty()) return;
  wake_by(now() + kBetweenQuotas);
  settle_link_claims();
  // An older process that hangs must not keep a newer one uninformed.
  if (std::ranges::all_of(sides_, [](const auto& side) { return side.first->is_backed_up(); })) return;
  send_quotas_and_events();
  if (now() < uses_due_at_) return;
  uses_due_at_ = now() + kBetweenUses;
  send_uses();
  share_turns();
}

void LimitSharing::settle_link_claims() {
  if (is_settling_claims_) return;
  auto open = shared_.accounts.open_link_claims();
  if (open.empty()) return;
  is_settling_claims_ = true;
  barrier_.await([this, claims = std::move(open)] {
    is_settling_claims_ = false;
    for (const auto& [account, last] : claims) account->links.settle_claims(last, now());
  });
}

void LimitSharing::send_quotas_and_events() {
  if (const auto keys = writes_ ? writes_->take() : std::vector<upstream::SubjectKey>(); !keys.empty())
    send_to_all({{"type", "writes"}, {"keys", keys}});
  for (const auto& quota : shared_.ledger.take_changes()) send_to_all(message_of(*quota, false));
  for (const auto& [pool_id, id] : shared_.accounts.credentials.take_changed_accounts()) {
    if (const upstream::Pool* pool = topology_->find(pool_id))
      send_to_all({{"type", "password_changed"}, {"pool", pool->name()}, {"id", id}});
  }
}

void LimitSharing::send_uses() {
  const Uses own = own_uses();
  for (auto& [link, side] : sides_) {
    Uses current = uses_elsewhere(link);
    add_up(current, own);
    Json changes = Json::array();
    const auto add = [&](const std::string& key, const Use& use) {
      changes.push_back(Json::array({key, use.held, use.waiting_since.time_since_epoch().count()}));
    };
    for (const auto& [key, use] : current) {
      const auto told = side.told.extract(key);
      if (!told || told.mapped() != use) add(key, use);
    }
    for (const auto& [key, gone] : std::exchange(side.told, std::move(current))) add(key, {});
    if (!changes.empty()) link->send({{"type", "uses"}, {"changes", changes}});
  }
}

LimitSharing::Uses LimitSharing::own_uses() const {
  Uses uses;
  uses[kProcesses].held = 1;
  for (const auto& [key, count] : shared_.caps.counts()) uses[std::string(kCap) + key].held = count;
  for (const auto& [account, use] : shared_.accounts.links_in_use()) {
    if (const upstream::Pool* pool = topology_->find(account.first))
      uses[std::string(kLinks) + pool->name() + ' ' + account.second] = use;
  }
  for (const auto& pool : topology_->pools()) {
    const auto [in_flight, waiting] = pool->state->fair_queue.occupancy();
    if (in_flight > 0) uses[kInFlight + pool->name()].held = in_flight;
    if (waiting > 0) uses[kWaiting + pool->name()].held = waiting;
  }
  return uses;
}

LimitSharing::Uses LimitSharing::uses_elsewhere(const ProcessLink* except) const {
  Uses sums;
  for (const auto& [link, side] : sides_) {
    if (link != except) add_up(sums, side.theirs);
  }
  return sums;
}

void LimitSharing::apply_uses() {
  policy::Permit::Counts counts;
  auto unused = std::exchange(accounts_in_use_elsewhere_, {});
  for (const auto& [key, use] : uses_elsewhere()) {
    if (key.starts_with(kCap)) counts[key.substr(kCap.size())] = use.held;
    if (!key.starts_with(kLinks)) continue;
    const std::size_t space = key.find(' ', kLinks.size());
    const upstream::Pool* pool = topology_->find(key.substr(kLinks.size(), space - kLinks.size()));
    if (pool == nullptr) continue;
    const auto& account = accounts_in_use_elsewhere_[key] = shared_.accounts.open(pool->id(), key.substr(space + 1));
    account->links.set_use_elsewhere(use, now());
    unused.erase(key);
  }
  for (const auto& [key, account] : unused) account->links.set_use_elsewhere({}, now());
  shared_.caps.set_counts_elsewhere(std::move(counts));
  share_turns();
}

// Each process has one place in flight, and the rest go by its share of the commands, once others have left them.
void LimitSharing::share_turns() {
  const auto elsewhere = [this](const std::string& key) {
    std::size_t sum = 0;
    for (const auto& [link, side] : sides_) sum += side.theirs.contains(key) ? side.theirs.at(key).held : 0;
    return sum;
  };
  const std::size_t processes = 1 + elsewhere(kProcesses);
  for (const auto& pool : topology_->pools()) {
    upstream::FairQueue& fair_queue = pool->state->fair_queue;
    std::size_t limit = pool->settings.max_in_flight;
    if (processes > 1 && limit != config::kUnlimited) {
      const auto [in_flight, waiting] = fair_queue.occupancy();
      const std::size_t taken = elsewhere(kInFlight + pool->name());
      const std::size_t own = in_flight + waiting;
      const std::size_t all = own + taken + elsewhere(kWaiting + pool->name());
      const std::size_t spare = limit - std::min(limit, processes);
      const std::size_t share = 1 + (all == 0 ? spare / processes : spare * own / all);
      limit = std::min(share, taken < limit ? limit - taken : 1);
    }
    fair_queue.set_limit(limit);
  }
}

}  // namespace eppgate::server
