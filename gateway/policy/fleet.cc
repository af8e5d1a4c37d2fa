#include "gateway/policy/fleet.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include <fmt/core.h>

#include "gateway/epp/responder.h"
#include "gateway/policy/fleet_scripts.h"

namespace eppgate::policy {
namespace {

using namespace std::chrono_literals;
using Kind = Window::Kind;
using std::chrono::microseconds;
using std::chrono::milliseconds;

constexpr core::Duration kHeartbeat = 100ms;
constexpr std::size_t kMaxBlocks = 10'000;

std::int64_t number_in(const std::string& text) {
  std::int64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

std::string milliseconds_in(core::Duration duration) {
  return std::to_string(std::chrono::ceil<milliseconds>(duration).count());
}

std::string block_name(const Account& account) { return account.limit + kKeySeparator + account.key; }

std::string_view name_of(Kind kind) {
  if (kind == Kind::bucket) return "bucket";
  return kind == Kind::rolling ? "rolling" : "calendar";
}

// The most that a gateway leases at a time.
std::int64_t batch_of(const Window& window) {
  constexpr std::int64_t kShareOfBurst = 10;
  constexpr std::int64_t kShareOfLimit = 100;
  if (window.kind != Kind::bucket) return window.limit / kShareOfLimit;
  return std::min<std::int64_t>(window.limit / kShareOfBurst, std::max<std::int64_t>(100ms / window.period, 2));
}

}  // namespace

Fleet::Fleet(core::Scheduler& scheduler, core::Store& store, config::Cluster settings, Ledger& ledger, Caps& caps)
    : Task(scheduler),
      store_(store),
      settings_(std::move(settings)),
      prefix_(settings_.prefix + ":v1:"),
      ledger_(ledger),
      caps_(caps) {
  ledger.join(*this);
  caps.join(*this);
  wake();
}

void Fleet::evaluate(std::string_view script, std::vector<std::string> keys, std::vector<std::string> arguments,
                     std::function<void(core::Store::Reply)> done) {
  std::vector<std::string> command{"EVAL", std::string(script), std::to_string(keys.size())};
  for (auto* part : {&keys, &arguments}) std::ranges::move(*part, std::back_inserter(command));
  store_.call(std::move(command), std::move(done));
}

std::string Fleet::count_key(const Account& account, const Window& window, core::WallTime now) const {
  std::string period(name_of(window.kind));
  if (window.kind == Kind::day || window.kind == Kind::month)
    period += '-' + std::to_string(std::chrono::system_clock::to_time_t(window.end(now)));
  return fmt::format("{}count:{}:{}:{}", prefix_, account.limit, period, account.key);
}

void Fleet::count(const Account& account, const Window& window, core::WallTime now, std::int64_t least,
                  std::int64_t most, bool force, std::function<void(core::Store::Reply)> done) {
  const core::Duration period =
      window.kind == Kind::bucket || window.kind == Kind::rolling ? window.period : window.end(now) - now;
  evaluate(scripts::kSpend, {count_key(account, window, now)},
           {std::string(name_of(window.kind)), std::to_string(window.limit),
            fmt::format("{:.3f}", static_cast<double>(period.count()) / 1e3), std::to_string(least),
            std::to_string(most), force ? "1" : "0"},
           [done = std::move(done)](core::Store::Reply reply) {
             done(reply && reply->size() == 3 ? std::move(reply) : std::nullopt);
           });
}

Spending Fleet::spend(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost,
                      core::Task& task) {
  const core::Scheduler& clock = task.scheduler();
  const std::scoped_lock lock(account->mutex);
  Account::Lease& lease = account->lease;
  if (clock.wall() >= lease.valid_until) lease.tokens = 0;
  const bool denied = clock.now() < lease.denied_until;
  if (lease.tokens >= cost) {
    lease.tokens -= cost;
    if (!lease.asking && !denied && lease.tokens < batch_of(window) / 2) ask_for_tokens(account, window, 1, clock);
    return {};
  }
  if (denied && cost - lease.tokens >= lease.denied_amount)
    return {Spending::Kind::denied, lease.denied_until - clock.now()};
  std::erase_if(lease.waiting, [&](const auto& waiter) { return waiter.task == &task; });
  lease.waiting.push_back({&task, task.waker(), cost});
  if (!lease.asking) ask_for_tokens(account, window, cost - lease.tokens, clock);
  return {Spending::Kind::pending};
}

// The caller holds the account's lock.
void Fleet::ask_for_tokens(const std::shared_ptr<Account>& account, const Window& window, std::int64_t least,
                           const core::Scheduler& clock) {
  Account::Lease& lease = account->lease;
  lease.asking = true;
  const std::int64_t most = std::max({least, std::exchange(lease.wanted, 0), batch_of(window)});
  core::WallTime valid_until = window.kind == Kind::bucket ? core::WallTime::max() : clock.wall() + window.period;
  if (window.kind == Kind::day || window.kind == Kind::month) valid_until = window.end(clock.wall());
  count(*account, window, clock.wall(), least, most, false,
        [this, account, least, valid_until](const core::Store::Reply& reply) {
          const std::scoped_lock lock(account->mutex);
          Account::Lease& answered = account->lease;
          answered.asking = false;
          std::int64_t wanted = 0;
          for (const auto& waiter : std::exchange(answered.waiting, {})) {
            wanted += waiter.cost;
            waiter.waker.wake();
          }
          if (!reply) return;
          answered.tokens += number_in((*reply)[0]);
          answered.wanted = number_in((*reply)[0]) == 0 ? 0 : wanted - answered.tokens;
          answered.valid_until = valid_until;
          answered.denied_until = now() + microseconds(number_in((*reply)[1]));
          answered.denied_amount = number_in((*reply)[0]) == 0 ? least : INT64_MAX;
          answered.fleet_used = number_in((*reply)[2]);
        });
}

void Fleet::charge(const std::shared_ptr<Account>& account, const Window& window, std::int64_t cost, core::WallTime now,
                   std::function<void(core::Duration)> done) {
  count(*account, window, now, cost, cost, true, [account, done = std::move(done)](const core::Store::Reply& reply) {
    if (reply) {
      const std::scoped_lock lock(account->mutex);
      account->lease.fleet_used = number_in((*reply)[2]);
    }
    done(microseconds(reply ? number_in((*reply)[1]) : 0));
  });
}

void Fleet::publish_block(const Account& account, core::WallTime until) { send_block(block_name(account), until); }

void Fleet::lift_block(const Account& account) {
  std::vector<std::string> counts;
  for (const Kind kind : {Kind::bucket, Kind::rolling, Kind::day, Kind::month}) {
    for (const bool local_time : {false, true})
      counts.push_back(count_key(account, {kind, 1, {}, local_time}, scheduler().wall()));
  }
  send_block(block_name(account), {}, std::move(counts));
}

void Fleet::send_block(const std::string& name, core::WallTime until, std::vector<std::string> counts) {
  counts.insert(counts.begin(), {prefix_ + "blocks", prefix_ + "blocks-version"});
  evaluate(scripts::kSetBlock, std::move(counts), {name, milliseconds_in(until.time_since_epoch())},
           [this, name, until](const core::Store::Reply& reply) {
             if (reply) {
               unsent_blocks_.erase(name);
             } else if (unsent_blocks_.size() < kMaxBlocks) {
               unsent_blocks_[name] = until;
             }
           });
}

void Fleet::take_permit(const std::string& key, std::uint64_t number, std::size_t cap,
                        std::function<void(std::optional<bool>)> done) {
  evaluate(scripts::kTakePermit, {prefix_ + "seats:" + key},
           {permit_name(number), std::to_string(cap), prefix_ + "gateway:"},
           [done = std::move(done)](const core::Store::Reply& reply) {
             done(reply && reply->size() == 1 ? std::optional((*reply)[0] == "1") : std::nullopt);
           });
}

void Fleet::release_permit(const std::string& key, std::uint64_t number) {
  if (ready()) store_.call({"SREM", prefix_ + "seats:" + key, permit_name(number)}, {});
}

void Fleet::run() {
  const std::uint64_t connection = store_.connection();
  if (connection != 0 && connection != joined_) join(connection);
  if (connection != 0 && !beating_) beat();
  wake_by(now() + kHeartbeat);
}

// The store may have restarted empty, or missed releases, so it is told everything afresh.
void Fleet::join(std::uint64_t connection) {
  caps_.with_fleet_permits([&](const std::map<std::uint64_t, std::string>& permits) {
    const std::string former = std::exchange(name_, epp::random_name());
    std::vector<std::string> arguments{milliseconds_in(settings_.session_expiry)};
    for (const auto& [number, key] : permits)
      arguments.insert(arguments.end(), {prefix_ + "seats:" + key, permit_name(number)});
    evaluate(scripts::kJoin, {prefix_ + "gateway:" + name_, prefix_ + "gateway:" + former}, std::move(arguments), {});
    joined_ = connection;
  });
  blocks_version_.clear();
  unsent_blocks_.merge(std::exchange(synced_blocks_, {}));
  for (const auto& [name, until] : std::exchange(unsent_blocks_, {})) {
    if (until == core::WallTime() || until > scheduler().wall()) send_block(name, until);
  }
}

void Fleet::beat() {
  beating_ = true;
  evaluate(scripts::kHeartbeat, {prefix_ + "gateway:" + name_, prefix_ + "blocks", prefix_ + "blocks-version"},
           {milliseconds_in(settings_.session_expiry), blocks_version_}, [this](const core::Store::Reply& reply) {
             beating_ = false;
             if (!reply || reply->size() < 2) return;
             if ((*reply)[0] != "1") {
               joined_ = 0;
               wake();
             } else if (std::exchange(blocks_version_, (*reply)[1]) != (*reply)[1]) {
               apply_blocks(*reply);
             }
           });
}

void Fleet::apply_blocks(const std::vector<std::string>& reply) {
  const auto account_named = [this](const std::string& name) {
    const std::size_t separator = name.find(kKeySeparator);
    return ledger_.book(name.substr(0, separator)).account(name.substr(separator + 1));
  };
  auto before = std::exchange(synced_blocks_, {});
  for (std::size_t i = 2; i + 1 < reply.size(); i += 2) {
    const core::WallTime until{milliseconds(number_in(reply[i + 1]))};
    synced_blocks_[reply[i]] = until;
    const auto known = before.extract(reply[i]);
    if (!known || known.mapped() != until) account_named(reply[i])->blocked_until = until;
  }
  if (synced_blocks_.size() == kMaxBlocks) return;  // the list was cut short
  for (const auto& [name, until] : before) {
    if (until > scheduler().wall() + 1s) account_named(name)->clear();  // an operator lifted it
  }
}

}  // namespace eppgate::policy
