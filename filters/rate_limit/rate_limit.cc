// A limit is up to two steps: a gate that turns away what is blocked, and a meter that counts commands or results.

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "filters/rate_limit/limit.h"
#include "gateway/epp/time.h"
#include "gateway/policy/fleet.h"

namespace eppgate::filters {
namespace {

using namespace std::chrono_literals;
using chain::Exchange;
using chain::Verdict;
using Accounts = std::vector<std::shared_ptr<policy::Account>>;
using Over = Limit::Over;

constexpr core::Duration kFleetPatience = 5s;  // the store's own timeout comes first

class LimitStep : public chain::Filter {
 public:
  explicit LimitStep(std::shared_ptr<const Limit> limit) : limit_(std::move(limit)) {}

  [[nodiscard]] bool sees_invalid_commands() const override { return true; }

  void on_close(const chain::Client& client) const override {
    if (limit_->per == Limit::Per::session) limit_->book.forget(limit_->key_of(client));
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
                          fmt::format("the limit {} ({}) is reached; retry {}", limit_->name, window.text(), when));
  }

  std::shared_ptr<const Limit> limit_;
};

class Gate final : public LimitStep {
 public:
  using LimitStep::LimitStep;

  Verdict on_command(Exchange& exchange) const override {
    const policy::Window* window = limit_->window_for(*exchange.client.registrar);
    if (window == nullptr) return {};
    thread_local Accounts accounts;
    limit_->accounts_for(exchange, accounts);
    core::WallTime until;
    for (const auto& account : accounts)
      until = std::max(until, account->blocked_until.load(std::memory_order_relaxed));
    accounts.clear();
    return until > exchange.wall() ? over_the_limit(exchange, *window, until - exchange.wall()) : Verdict::pass();
  }
};

class CommandMeter final : public LimitStep {
 public:
  using LimitStep::LimitStep;

  Verdict on_command(Exchange& exchange) const override {
    const policy::Window* window = limit_->window_for(*exchange.client.registrar);
    const std::int64_t cost = limit_->cost_of(exchange, false);
    if (window == nullptr || cost == 0) return {};
    if (limit_->per != Limit::Per::name) return spend(exchange, limit_->account_of(exchange.client), *window, cost);

    // A command that is asked about again goes on from the name that held it up.
    if (!exchange.note().has_value()) exchange.note() = std::size_t{0};
    auto& next = std::any_cast<std::size_t&>(exchange.note());
    Accounts accounts;
    limit_->accounts_for(exchange, accounts);
    Verdict slowest;
    for (; next < accounts.size(); ++next) {
      Verdict verdict = spend(exchange, accounts[next], *window, cost);
      if (verdict.kind != Verdict::Kind::pass && (verdict.kind != Verdict::Kind::wait || verdict.again)) return verdict;
      if (verdict.until > slowest.until) slowest = verdict;
    }
    return slowest;
  }

 private:
  Verdict spend(Exchange& exchange, const std::shared_ptr<policy::Account>& account, const policy::Window& window,
                std::int64_t cost) const {
    using Kind = policy::Spending::Kind;
    const bool queues = limit_->over == Over::delay && !limit_->delay;
    const core::Duration patience =
        queues ? std::max(exchange.received_at() + limit_->max_delay - exchange.now(), core::Duration()) : 0s;
    const policy::Spending spending = limit_->ledger.spend(account, window, cost, exchange.client.task, patience);
    if (spending.kind == Kind::granted)
      return spending.wait == 0s ? Verdict::pass() : Verdict::wait_until(exchange.now() + spending.wait);
    if (spending.kind == Kind::pending) return Verdict::ask_again(exchange.now() + kFleetPatience, false);
    if (spending.kind == Kind::unavailable)
      return Verdict::reply(epp::Code::failed, "the limit " + limit_->name + " cannot be checked just now");
    if (window.kind != policy::Window::Kind::bucket && cost > window.limit) {
      return Verdict::reply(limit_->code, fmt::format("this command alone is over the limit {} ({}); send fewer names",
                                                      limit_->name, window.text()));
    }
    if (limit_->over != Over::block) return over_the_limit(exchange, window, spending.wait);
    if (!account->is_blocked(exchange.wall()))
      limit_->ledger.block(*account, limit_->block_end(exchange.wall()).value_or(exchange.wall() + spending.wait));
    return over_the_limit(exchange, window, std::max(account->blocked_until.load() - exchange.wall(), spending.wait));
  }
};

// Results are counted after the fact, so it is the gate that stops the next command.
class ResultMeter final : public LimitStep {
 public:
  using LimitStep::LimitStep;

  Verdict on_command(Exchange& exchange) const override {
    if (limit_->window_for(*exchange.client.registrar) == nullptr) return {};
    const policy::Fleet* fleet = limit_->ledger.fleet();
    if (fleet != nullptr && limit_->per != Limit::Per::session && !fleet->ready() && fleet->refuses_when_down()) {
      return Verdict::reply(epp::Code::failed, "the limit " + limit_->name + " cannot be checked just now");
    }
    exchange.ask_for_reply();
    exchange.hold_session();
    return {};
  }

  Verdict on_reply(Exchange& exchange) const override {
    if (!exchange.note().has_value()) exchange.note() = charge(exchange);
    // The reply waits for the fleet's count, or the client's next command could slip in before the block.
    const auto& charged = std::any_cast<const Charged&>(exchange.note());
    const bool settled = std::ranges::all_of(charged.receipts, [](const auto& done) { return !done || *done; });
    return settled || exchange.now() >= charged.deadline ? Verdict::pass()
                                                         : Verdict::ask_again(charged.deadline, false);
  }

 private:
  struct Charged {
    core::Time deadline;
    std::vector<policy::Ledger::Done> receipts;
  };

  Charged charge(Exchange& exchange) const {
    Charged charged{exchange.now() + kFleetPatience, {}};
    const policy::Window* window = limit_->window_for(*exchange.client.registrar);
    const std::int64_t cost = limit_->cost_of(exchange, true);
    if (window == nullptr || cost == 0) return charged;
    Accounts accounts;
    limit_->accounts_for(exchange, accounts);
    for (const auto& account : accounts) {
      charged.receipts.push_back(
          limit_->ledger.charge(account, *window, cost, limit_->block_end(exchange.wall()), exchange.client.task));
    }
    return charged;
  }
};

}  // namespace

void add_rate_limit(const Recipe& recipe) {
  const auto limit = std::make_shared<const Limit>(recipe);
  if (limit->counts_results() || limit->over == Over::block) recipe.add(std::make_shared<Gate>(limit), limit->blocked);
  if (limit->counts_results()) return recipe.add(std::make_shared<ResultMeter>(limit));
  recipe.add(std::make_shared<CommandMeter>(limit));
}

}  // namespace eppgate::filters
