// A limit is up to two steps: a gate that turns away what is blocked, and a meter that counts commands or results.

#include <algorithm>
#include <map>
#include <utility>

#include <fmt/core.h>

#include "filters/rate_limit/limit.h"
#include "gateway/epp/time.h"

namespace eppgate::filters {
namespace {

using namespace std::chrono_literals;
using chain::Exchange;
using chain::Verdict;
using Items = std::vector<Limit::Item>;
using Over = Limit::Over;

constexpr core::Duration kFleetTimeout = policy::SharedCounts::kAnswerTimeout;

class LimitStep : public chain::Filter {
 public:
  explicit LimitStep(std::shared_ptr<const Limit> limit) : limit_(std::move(limit)) {}

  [[nodiscard]] bool sees_invalid_commands() const override { return true; }

  [[nodiscard]] chain::Recheck recheck() const override { return chain::Recheck::if_missed; }

  // So that a change reaches the commands that are under way, too.
  void on_reload(chain::Client& client) const override {
    if (limit_->table.has(limit_->key_of(client))) limit_->quota_of(client);
  }

  void on_close(const chain::Client& client) const override {
    if (limit_->per == Limit::Per::session) limit_->table.forget(limit_->key_of(client));
  }

 protected:
  // `wait` is how long the command would have to wait to pass.
  [[nodiscard]] Verdict over_the_limit(const Exchange& exchange, const policy::Window& window,
                                       core::Duration wait) const {
    if (limit_->delay) return Verdict::wait_until(exchange.now() + *limit_->delay);
    if (limit_->over == Over::delay && exchange.now() + wait <= exchange.received_at() + limit_->max_delay)
      return Verdict::ask_again(exchange.now() + wait, true);
    const std::string when =
        wait < 1min
            ? fmt::format("in {:.3f} s",
                          std::chrono::duration<double>(std::chrono::ceil<std::chrono::milliseconds>(wait)).count())
            : "at " + epp::format_time(exchange.wall() + wait);
    return Verdict::reply(limit_->code,
                          fmt::format("the limit {} ({}) is reached; retry {}", limit_->name, window.text(), when),
                          chain::Cause::limit);
  }

  [[nodiscard]] Verdict cannot_check(std::string_view why) const {
    return Verdict::reply(epp::Code::failed, fmt::format("the limit {} cannot be checked {}", limit_->name, why),
                          chain::Cause::gateway);
  }

  std::shared_ptr<const Limit> limit_;
};

class Gate final : public LimitStep {
 public:
  using LimitStep::LimitStep;

  Verdict on_command(Exchange& exchange) const override {
    const auto& allowance = limit_->quota_of(exchange.client).allowance;
    if (!allowance) return {};
    thread_local Items items;
    limit_->itemise(exchange, items);
    core::WallTime until;
    for (const Limit::Item& item : items) until = std::max(until, item.quota->blocked_until(limit_->is_shadow));
    items.clear();
    return until > exchange.wall() ? over_the_limit(exchange, allowance->window, until - exchange.wall())
                                   : Verdict::pass();
  }
};

class CommandMeter final : public LimitStep {
 public:
  using LimitStep::LimitStep;

  Verdict on_command(Exchange& exchange) const override {
    const auto& [allowance, quota] = limit_->quota_of(exchange.client);
    if (!allowance || exchange.bill().was_admitted_by(limit_->name)) return {};
    if (quota) return spend(exchange, quota, *allowance, limit_->cost_of(exchange));

    // A command that is asked about again goes on from the name that held it up.
    if (!exchange.note().has_value()) exchange.note() = std::size_t{0};
    auto& next = std::any_cast<std::size_t&>(exchange.note());
    Items items;
    limit_->itemise(exchange, items);
    Verdict slowest;
    for (; next < items.size(); ++next) {
      Verdict verdict = spend(exchange, items[next].quota, *allowance, limit_->cost_of(exchange, items[next].name));
      const bool is_refusal = verdict.kind != Verdict::Kind::pass && verdict.kind != Verdict::Kind::wait;
      if (is_refusal && limit_->is_shadow) exchange.bill().refund(exchange.client.task.scheduler(), limit_->name);
      if (is_refusal || verdict.again) return verdict;
      if (verdict.until > slowest.until) slowest = verdict;
    }
    return slowest;
  }

 private:
  Verdict spend(Exchange& exchange, const std::shared_ptr<policy::Quota>& quota, const policy::Allowance& allowance,
                std::int64_t cost) const {
    using Kind = policy::Spending::Kind;
    if (cost == 0) return {};
    const policy::Window& window = allowance.window;
    const bool queues = limit_->over == Over::delay && !limit_->delay;
    const core::Duration max_wait =
        queues ? std::max(exchange.received_at() + limit_->max_delay - exchange.now(), core::Duration()) : 0s;
    const policy::Spending spending =
        exchange.bill().spend(limit_->ledger, quota, allowance, cost, exchange.client.task, max_wait);
    if (spending.kind == Kind::granted)
      return spending.wait == 0s ? Verdict::pass() : Verdict::wait_until(exchange.now() + spending.wait);
    if (spending.kind == Kind::pending) return Verdict::ask_again(exchange.now() + kFleetTimeout, false);
    if (spending.kind == Kind::unavailable) return cannot_check("just now");
    if (window.kind != policy::Window::Kind::bucket && cost > window.limit) {
      return Verdict::reply(
          limit_->code,
          fmt::format("this command alone is over the limit {} ({}); send fewer names", limit_->name, window.text()),
          chain::Cause::limit);
    }
    if (limit_->over != Over::block) return over_the_limit(exchange, window, spending.wait);
    const core::Duration blocked = limit_->ledger.block(quota, allowance, spending.wait, exchange.wall());
    return over_the_limit(exchange, window, std::max(blocked, spending.wait));
  }
};

// Holds the most that a command could cost until it has its result.
class ResultMeter final : public LimitStep {
 public:
  using LimitStep::LimitStep;

  Verdict on_command(Exchange& exchange) const override {
    const auto& allowance = limit_->quota_of(exchange.client).allowance;
    if (!allowance) return {};
    if (!exchange.note().has_value()) exchange.note() = reserve(exchange, *allowance);
    auto& claims = std::any_cast<Claims&>(exchange.note());
    for (; claims.held < claims.by_key.size(); ++claims.held) {
      using Kind = policy::Reservation::Hold::Kind;
      const policy::Reservation::Hold answer = claims.by_key[claims.held].second->hold();
      if (answer.kind == Kind::held) continue;
      if (answer.kind == Kind::unavailable) return cannot_check("just now");
      if (answer.kind == Kind::refused) return over_the_limit(exchange, allowance->window, answer.wait);
      if (exchange.now() >= claims.deadline)
        return cannot_check("while your other commands have no result; this one was not sent");
      if (answer.kind == Kind::contested) exchange.wait_for_others();
      return Verdict::ask_again(exchange.now() + answer.wait, false);
    }
    exchange.ask_for_reply();
    exchange.hold_session();
    return {};
  }

  // The reply waits for the fleet's count, or a command that only the gate sees could slip in before the block.
  Verdict on_reply(Exchange& exchange) const override {
    auto& claims = std::any_cast<Claims&>(exchange.note());
    if (!std::exchange(claims.is_settled, true)) {
      claims.deadline = exchange.now() + kFleetTimeout;
      for (std::size_t i = 0; i < claims.by_key.size(); ++i)
        claims.by_key[i].second->settle(cost_of(exchange, claims.by_key[i].first, exchange.code));
    }
    const bool is_counted =
        std::ranges::all_of(claims.by_key, [](const auto& each) { return each.second->is_counted(); });
    return is_counted || exchange.now() >= claims.deadline ? Verdict::pass()
                                                           : Verdict::ask_again(claims.deadline, false);
  }

 private:
  // Later filters may rewrite the names, so these are copies. None stands for the whole command.
  using Names = std::vector<std::optional<std::string>>;

  struct Claims {
    std::vector<std::pair<Names, std::shared_ptr<policy::Reservation>>> by_key;
    std::size_t held = 0;
    core::Time deadline;
    bool is_settled = false;
  };

  std::int64_t cost_of(Exchange& exchange, const Names& names, std::optional<epp::Code> result) const {
    std::int64_t cost = 0;
    for (const auto& name : names) cost += limit_->cost_of(exchange, name, result);
    return cost;
  }

  // In the order of their keys, so that two commands never wait for each other.
  Claims reserve(Exchange& exchange, const policy::Allowance& allowance) const {
    Items items;
    limit_->itemise(exchange, items);
    std::map<std::string_view, std::pair<std::shared_ptr<policy::Quota>, Names>> accounts;
    for (const Limit::Item& item : items) {
      auto& [quota, names] = accounts[item.quota->key];
      quota = item.quota;
      names.emplace_back(item.name);
    }
    const bool is_refusable = !limit_->delay && limit_->blocked.admits(exchange);
    Claims claims{.deadline = exchange.now() + policy::Reservation::kLongestWait};
    for (auto& [key, entry] : accounts) {
      auto& [quota, names] = entry;
      const auto reservation = std::make_shared<policy::Reservation>(
          limit_->ledger, quota, allowance, cost_of(exchange, names, {}), is_refusable, exchange.client.task);
      exchange.bill().add(reservation, cost_of(exchange, names, epp::Code::ok));
      claims.by_key.emplace_back(std::move(names), reservation);
    }
    return claims;
  }
};

}  // namespace

void add_rate_limit(const Recipe& recipe) {
  const auto limit = std::make_shared<const Limit>(recipe);
  if (limit->counts_results() || limit->over == Over::block) recipe.add(std::make_shared<Gate>(limit), limit->blocked);
  if (limit->counts_results()) return recipe.add(std::make_shared<ResultMeter>(limit), limit->match.without_codes());
  recipe.add(std::make_shared<CommandMeter>(limit));
}

}  // namespace eppgate::filters
