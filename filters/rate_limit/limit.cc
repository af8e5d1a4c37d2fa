#include "filters/rate_limit/limit.h"

#include <algorithm>

#include "gateway/epp/dns_name.h"

namespace eppgate::filters {
namespace {

using namespace std::chrono_literals;
using policy::Window;

std::int64_t read_amount(const config::Node& node, std::int64_t otherwise, std::size_t least) {
  return static_cast<std::int64_t>(node.integer(static_cast<std::size_t>(otherwise), least, 1'000'000'000));
}

// An override may change just the amount, and keep the rest of `usual`.
Window read_window(const config::Node& node, const Window* usual, bool local_time) {
  if (node["rate"].exists()) {
    if (node["limit"].exists() || node["window"].exists())
      node["rate"].fail("give rate and burst, or limit and window, not both");
    Window window = Window::bucket(node["rate"].rate());
    window.limit = read_amount(node["burst"], window.limit, 1);
    window.local_time = local_time;
    return window;
  }
  if (usual != nullptr && usual->kind == Window::Kind::bucket && !node["window"].exists())
    node.fail("this limit has a rate, so its override needs a rate too, or both limit and window");
  if (node["burst"].exists()) static_cast<void>(node.required("rate"));
  if (!node["limit"].exists()) node.fail("a limit needs rate, such as 100/s, or limit and window");
  Window window{Window::Kind::rolling, read_amount(node["limit"], 0, 1), {}, local_time};
  if (usual != nullptr && usual->kind != Window::Kind::bucket && !node["window"].exists())
    return {usual->kind, window.limit, usual->period, local_time};
  const config::Node period = node.required("window");
  if (xml::equal_ignoring_case(period.text(), "day") || xml::equal_ignoring_case(period.text(), "month")) {
    window.kind = period.text().size() == 3 ? Window::Kind::day : Window::Kind::month;
  } else if (window.period = config::parse_duration(period.text()).value_or(0s);
             window.period < 10ms || window.period > 24h) {
    period.fail("window must be day, month or a time from 10ms to 24h, got '" + period.text() + "'");
  }
  return window;
}

}  // namespace

Limit::Limit(const Recipe& recipe)
    : name(recipe.name),
      ledger(recipe.ledger),
      table(ledger.table(name)),
      match(recipe.match),
      is_shadow(recipe.shadow),
      blocked(recipe.match.without_codes()),
      revision_(ledger.next_revision()) {
  const config::Node& node = recipe.node;
  recipe.only({"per", "rate", "burst", "limit", "window", "clock", "overrides", "cost", "count", "weights", "over",
               "code", "delay", "max_delay", "block", "max_keys"});
  per = node["per"].choice(Per::registrar, {"registrar", "group", "address", "session", "listener", "name"});
  over =
      node["over"].choice(node["block"].exists() ? Over::block : Over::reject, {"reject", "delay", "close", "block"});
  const bool local_time = chain::read_local_time(node["clock"]);
  window = read_window(node, nullptr, local_time);
  for (const config::Node& entry : node["overrides"].entries()) {
    recipe.vocabulary.registrars.check_override(entry, per == Per::group);
    if (!entry.is_map()) {
      if (xml::is_digit(entry.text()[0]))
        entry.fail("an override is the word unlimited, or a map such as {limit: 500} or {rate: 50/s, burst: 100}");
      static_cast<void>(entry.choice(0, {"unlimited"}));
      overrides[entry.key()] = {};
      continue;
    }
    if (xml::is_among(entry.key(), {"registrars", "groups", "tiers"}) && !entry["rate"].exists() &&
        !entry["limit"].exists())
      entry.fail("name each clID, group or tier directly under overrides, as in {gold: {limit: 500}}");
    entry.only({"rate", "burst", "limit", "window"});
    overrides[entry.key()] = read_window(entry, &window, local_time);
  }
  if (!overrides.empty() && (per == Per::address || per == Per::listener))
    node["overrides"].fail("overrides are by registrar or tier, and this count is shared by several");
  cost = read_amount(node["cost"], node["weights"].exists() ? 0 : 1, 0);
  cost_per_name = node["count"].choice(0, {"commands", "names"}) == 1 && per != Per::name;
  for (const config::Node& entry : node["weights"].list()) {
    entry.only({"match", "cost"});
    weights.emplace_back(chain::Match(entry.required("match"), recipe.vocabulary),
                         read_amount(entry.required("cost"), 0, 0));
    if (!weights.back().first.shares_commands_with(match))
      entry["match"].warn("this weight never applies, since the limit's own match excludes these commands");
  }
  code = chain::read_failure_code(node["code"],
                                  over == Over::close ? epp::Code::session_limit : epp::Code::data_policy_violation);
  if (over == Over::close && !epp::ends_session(code)) node["code"].fail("over: close needs 2500, 2501 or 2502");
  for (const char* key : {"delay", "max_delay"}) {
    if (node[key].exists() && over != Over::delay) node[key].fail(std::string(key) + " needs over: delay");
  }
  if (node["delay"].exists() && node["max_delay"].exists()) node["max_delay"].fail("give delay or max_delay, not both");
  if (node["delay"].exists()) delay = chain::read_delay(node["delay"], {});
  max_delay = chain::read_delay(node["max_delay"], 1s);

  const config::Node block = node["block"];
  block.only({"for", "until", "match"});
  if (block.exists() && over != Over::block) block.fail("block needs over: block");
  if (block["for"].exists() && block["until"].exists()) block["until"].fail("give for or until, not both");
  if (block["for"].exists()) block_time = block["for"].duration({});
  block_until_midnight = block["until"].choice(1, {"midnight"}) == 0;
  if (block["match"].exists()) blocked = chain::Match(block["match"], recipe.vocabulary);
  if (blocked.needs_code()) block["match"]["codes"].fail("a block acts before there is a result code");
  max_keys = node["max_keys"].integer(policy::QuotaTable::kUsualKeys, 1);

  for (const auto& registrar : recipe.settings.registrars) {
    const Window* own = window_for(*registrar);
    if (per == Per::group && !registrar->group.empty() && own != nullptr)
      windows_by_group_[registrar->group].push_back(*own);
  }
  for (auto& [group, windows] : windows_by_group_) windows = policy::by_memory(std::move(windows));
}

const Window* Limit::window_for(const config::Registrar& registrar) const {
  if (overrides.empty()) return &window;
  auto found = overrides.find(per == Per::group && !registrar.group.empty() ? registrar.group : registrar.id);
  if (found == overrides.end()) found = overrides.find(registrar.tier);
  if (found == overrides.end()) return &window;
  return found->second ? &*found->second : nullptr;
}

std::string Limit::key_of(const chain::Client& client) const {
  switch (per) {
    case Per::group:
      return client.registrar->group.empty() ? client.registrar->id : policy::group_key(client.registrar->group);
    case Per::address:
      return client.peer.address.address.client_key().text();
    case Per::session:
      return std::to_string(client.id) + policy::kKeySeparator + "(session)";
    case Per::listener:
      return client.listener;
    default:
      return client.registrar->id;
  }
}

const Limit::SessionQuota& Limit::quota_of(chain::Client& client) const {
  std::any& memory = client.memory_of(this);
  if (memory.has_value()) return *std::any_cast<SessionQuota>(&memory);
  SessionQuota& kept = memory.emplace<SessionQuota>();
  const Window* own = window_for(*client.registrar);
  if (own == nullptr) return kept;
  const auto group = windows_by_group_.find(client.registrar->group);
  const policy::Allowance& allowance = kept.allowance.emplace(
      policy::Allowance{*own, group != windows_by_group_.end() ? group->second : std::vector{*own}, revision_,
                        block_time, block_until_midnight, is_shadow});
  table.set_capacity(max_keys);
  if (per == Per::name) return kept;
  kept.quota = table.quota(key_of(client), per != Per::session);
  ledger.adopt(kept.quota, allowance, client.task.scheduler());
  return kept;
}

void Limit::itemise(chain::Exchange& exchange, std::vector<Item>& items) const {
  constexpr std::size_t kLongestName = 255;
  const SessionQuota& kept = quota_of(exchange.client);
  items.clear();
  if (per != Per::name || !kept.allowance) return items.push_back({kept.quota});
  for (const epp::Field& key : exchange.command.keys) {
    if (!match.admits_key(exchange, key.value)) continue;
    const std::string object =
        epp::has_dns_names(exchange.command.object) ? epp::canonical_name(key.value) : std::string(key.value);
    items.push_back(
        {table.quota(exchange.registrar() + policy::kKeySeparator + object.substr(0, kLongestName)), key.value});
    ledger.adopt(items.back().quota, *kept.allowance, exchange.client.task.scheduler());
  }
}

std::int64_t Limit::cost_of(chain::Exchange& exchange, std::optional<std::string_view> object,
                            std::optional<epp::Code> result) const {
  if (result && !match.admits(*result)) return 0;
  if (weights.empty() && !cost_per_name) return cost;
  thread_local std::vector<const Weight*> candidates;
  candidates.clear();
  for (const Weight& weight : weights) {
    if (weight.first.admits(exchange)) candidates.push_back(&weight);
  }
  if (!cost_per_name || exchange.command.keys.empty()) return price_of(exchange, candidates, object, result);
  std::int64_t total = 0;
  for (const epp::Field& key : exchange.command.keys) {
    if (match.admits_key(exchange, key.value)) total += price_of(exchange, candidates, key.value, result);
  }
  return total;
}

std::int64_t Limit::price_of(const chain::Exchange& exchange, const std::vector<const Weight*>& candidates,
                             std::optional<std::string_view> object, std::optional<epp::Code> result) const {
  std::int64_t most = 0;
  for (const Weight* weight : candidates) {
    const auto& [condition, price] = *weight;
    if ((object && !condition.admits_key(exchange, *object)) || (result && !condition.admits(*result))) continue;
    most = std::max(most, price);
    if (result || !condition.needs_code()) return most;
  }
  return std::max(most, cost);
}

bool Limit::counts_results() const {
  return match.needs_code() ||
         std::ranges::any_of(weights, [](const auto& weight) { return weight.first.needs_code(); });
}

}  // namespace eppgate::filters
