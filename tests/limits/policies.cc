#include "tests/limits/policies.h"

#include <array>

#include <fmt/format.h>

namespace eppgate::test {
namespace {

using model::Limit;
using model::Window;

std::string keys_of(const Window& window) {
  if (window.kind == Window::Kind::bucket)
    return fmt::format("rate: {:.2f}/h, burst: {}", 3600 / window.period, window.limit);
  if (window.kind == Window::Kind::rolling) return fmt::format("limit: {}, window: {}s", window.limit, window.period);
  return fmt::format("limit: {}, window: {}", window.limit, window.kind == Window::Kind::day ? "day" : "month");
}

std::string entry_of(const Limit& limit) {
  const auto pick = [](auto value, std::initializer_list<const char*> texts) {
    return texts.begin()[static_cast<int>(value)];
  };
  std::string text =
      fmt::format("name: {}, shadow: {}, per: {}, count: {}, {}, match: {{commands: [{}]", limit.name, limit.is_shadow,
                  pick(limit.per, {"registrar", "group", "name"}), pick(limit.counts_names, {"commands", "names"}),
                  keys_of(limit.window), fmt::join(limit.verbs, ", "));
  text += limit.codes.empty() ? "}" : fmt::format(", codes: [{}]}}", fmt::join(limit.codes, ", "));
  if (limit.gold_window) text += ", overrides: {gold: {" + keys_of(*limit.gold_window) + "}}";
  if (limit.premium_cost != 1)
    text += fmt::format(", cost: 1, weights: [{{match: {{suffixes: premium}}, cost: {}}}]", limit.premium_cost);
  if (limit.block != Limit::Block::none) {
    text += fmt::format(", block: {{{}match: {{commands: [{}]}}}}",
                        pick(limit.block, {"", "", "for: 45m, ", "until: midnight, "}),
                        limit.blocks_all_verbs ? "check, create" : fmt::format("{}", fmt::join(limit.verbs, ", ")));
  }
  return "  - rate_limit: {" + text + "}\n";
}

}  // namespace

Window PolicyMaker::window() {
  constexpr std::array kRatesAnHour{0.53, 1.37, 3.11};
  constexpr std::array kMinutes{25, 75, 96};
  Window window{.kind = static_cast<Window::Kind>(below(4)), .limit = 1 + below(7)};
  if (window.kind == Window::Kind::bucket) window.period = 3600 / kRatesAnHour.at(random_() % 3);
  if (window.kind == Window::Kind::rolling) window.period = 60 * kMinutes.at(random_() % 3);
  return window;
}

Limit PolicyMaker::limit(std::string name) {
  const std::array<std::vector<std::string>, 3> verbs{{{"check"}, {"create"}, {"check", "create"}}};
  const std::array<std::vector<int>, 6> codes{{{}, {}, {}, {1000}, {2302}, {2302, 2308, 2400}}};
  Limit limit{.name = std::move(name), .per = static_cast<Limit::Per>(below(3)), .window = window()};
  if (below(3) == 0) limit.gold_window = window();
  limit.verbs = verbs.at(random_() % verbs.size());
  limit.codes = codes.at(random_() % codes.size());
  limit.counts_names = below(2) == 0;
  limit.premium_cost = below(3) == 0 ? 3 : 1;
  if (below(2) == 0) limit.block = static_cast<Limit::Block>(several_gateways_ ? 2 + below(2) : 1 + below(3));
  limit.blocks_all_verbs = limit.block != Limit::Block::none && below(2) == 0;
  limit.is_shadow = below(6) == 0;
  // There a member may wait for a result that no longer matters, and each gateway empties a member's bucket by itself.
  const bool has_bucket = limit.window.kind == Window::Kind::bucket ||
                          limit.gold_window.value_or(limit.window).kind == Window::Kind::bucket;
  if (several_gateways_ && limit.per == Limit::Per::group && (has_bucket || !limit.codes.empty()))
    limit.gold_window.reset();
  return limit;
}

model::Policy PolicyMaker::policy() {
  model::Policy policy{.registrars = {{"Gold", "pair", true}, {"Plain", "pair"}, {"Single"}}};
  for (int i = below(3); i >= 0; --i) policy.limits.push_back(limit("limit" + std::to_string(i)));
  policy.limits_before_maintenance = random_() % (policy.limits.size() + 1);
  return policy;
}

model::Policy PolicyMaker::changed(model::Policy policy) {
  Limit& limit = policy.limits[random_() % policy.limits.size()];
  const int change = below(several_gateways_ ? 2 : 5);
  if (change == 0) limit.is_shadow = !limit.is_shadow;
  // A block that waits for room follows a change only once Redis has answered.
  const bool follows_late = several_gateways_ && !limit.codes.empty() && !limit.has_timed_block();
  if (change == 1 && !follows_late) limit.window.limit = 1 + below(9);
  if (change == 2) limit.gold_window = below(3) == 0 ? std::nullopt : std::optional(window());
  if (change > 2) limit.window = window();
  return policy;
}

model::Command PolicyMaker::command(const model::Policy& policy) {
  model::Command command{policy.registrars[random_() % policy.registrars.size()], below(2) == 0 ? "check" : "create"};
  std::vector<std::string> names{"a.test", "b.test", "c.premium", "d.frozen"};
  for (int count = command.verb == "check" ? 1 + below(3) : 1; count > 0; --count) {
    const auto name = names.begin() + below(static_cast<int>(names.size()));
    command.names.push_back(*name);
    names.erase(name);
  }
  return command;
}

std::string settings_of(const model::Policy& policy) {
  std::string text =
      "listeners: [{name: main, listen: '127.0.0.1:700', tls: {certificate: a, key: b}}]\n"
      "pools: [{name: main, backends: ['one:700']}]\nregistrars:\n";
  for (const model::Registrar& each : policy.registrars) {
    text += fmt::format("  - {{id: {0}, common_name: {0}{1}{2}}}\n", each.id,
                        each.group.empty() ? "" : ", group: " + each.group, each.is_gold ? ", tier: gold" : "");
  }
  text += "filters:\n";
  for (std::size_t i = 0; i <= policy.limits.size(); ++i) {
    if (i == policy.limits_before_maintenance)
      text += "  - read_only: {name: maintenance, match: {suffixes: frozen}}\n";
    if (i < policy.limits.size()) text += entry_of(policy.limits[i]);
  }
  return text;
}

}  // namespace eppgate::test
