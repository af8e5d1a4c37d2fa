#include "gateway/policy/fleet/fleet.h"

#include <algorithm>
#include <utility>

#include "gateway/epp/responder.h"
#include "gateway/policy/fleet/scripts.h"

namespace eppgate::policy {
namespace {

using namespace std::chrono_literals;
using scripts::milliseconds_in;
using std::chrono::milliseconds;

constexpr core::Duration kHeartbeat = 100ms;
constexpr core::Duration kLookForConnection = 10ms;
constexpr core::Duration kResetLifetime = 10min;  // for gateways that are cut off meanwhile
constexpr std::size_t kMaxBlocks = 10'000;
constexpr milliseconds kLatestEnd{9'000'000'000'000};  // the clock overflows soon after

}  // namespace

Fleet::Fleet(core::Scheduler& scheduler, core::Store& store, config::Cluster settings, QuotaStore& quota_store,
             Caps& caps)
    : Task(scheduler),
      store_(store),
      settings_(std::move(settings)),
      prefix_(settings_.prefix + ":v1:"),
      quota_store_(quota_store),
      caps_(caps),
      counts_(scheduler, store, prefix_),
      instance_(epp::random_name()) {
  quota_store.join(*this);
  caps.join(*this);
  wake();
}

void Fleet::evaluate(std::string_view script, std::vector<std::string> keys, std::vector<std::string> arguments,
                     std::function<void(core::Store::Reply)> done) {
  store_.call(scripts::command(script, std::move(keys), std::move(arguments)), std::move(done));
}

std::vector<std::string> Fleet::check_command(const config::Cluster& settings) {
  const std::string key = settings.prefix + ":v1:check:";
  return scripts::command(scripts::kCheck, {key + "string", key + "hash", key + "set", key + "sorted"}, {});
}

void Fleet::publish_block(const Quota& quota, core::WallTime until) {
  send_block(quota.limit + kKeySeparator + quota.key, until);
}

void Fleet::forget(const std::string& limit, const std::string& key, core::WallTime now) {
  send_block(limit + kKeySeparator + key, {}, counts_.keys_of(limit, key, now));
}

void Fleet::publish_reset(const std::string& subject, const std::string& limit, core::WallTime now) {
  const std::string entry = instance_ + epp::random_name() + kKeySeparator + limit + kKeySeparator + subject;
  evaluate(scripts::kSetBlock, {prefix_ + "resets", prefix_ + "blocks-version"},
           {entry, milliseconds_in((now + kResetLifetime).time_since_epoch())}, {});
}

void Fleet::share_turns(std::string report, std::function<void(const std::vector<std::string>&)> done) {
  evaluate(
      scripts::kShareTurns, {prefix_ + "turns"}, {prefix_ + "turns:", instance_, std::move(report)},
      [done = std::move(done)](const core::Store::Reply& reply) { done(reply.value_or(std::vector<std::string>())); });
}

void Fleet::share_writes(std::string batch, core::Duration lifetime, std::function<void(core::Store::Reply)> done) {
  evaluate(scripts::kShareWrites, {prefix_ + "writes"},
           {prefix_ + "writes:", latest_writes_, std::move(batch), milliseconds_in(lifetime)},
           [this, done = std::move(done)](core::Store::Reply reply) {
             if (!reply || reply->empty()) return done({});
             latest_writes_ = reply->front();
             reply->erase(reply->begin());
             done(std::move(reply));
           });
}

void Fleet::send_block(const std::string& name, core::WallTime until, std::vector<std::string> counts) {
  counts.insert(counts.begin(), {prefix_ + "blocks", prefix_ + "blocks-version"});
  evaluate(scripts::kSetBlock, std::move(counts), {name, milliseconds_in(until.time_since_epoch())},
           [this, name, until](const core::Store::Reply& reply) {
             if (reply) {
               unsent_blocks_.erase(name);
               synced_blocks_.erase(name);  // or its end would be taken for an operator's doing
               if (until > scheduler().wall()) synced_blocks_[name] = until;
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
  wake_by(now() + (connection != 0 ? kHeartbeat : kLookForConnection));
}

// The store may have restarted empty, or missed releases, so it is told everything afresh.
void Fleet::join(std::uint64_t connection) {
  caps_.with_fleet_permits([&](const std::map<std::uint64_t, std::string>& permits) {
    const std::string former = std::exchange(name_, epp::random_name());
    std::vector<std::string> arguments{milliseconds_in(settings_.session_expiry)};
    for (const auto& [number, key] : permits)
      arguments.insert(arguments.end(), {prefix_ + "seats:" + key, permit_name(number)});
    evaluate(scripts::kJoin, {prefix_ + "gateway:" + name_, prefix_ + "gateway:" + former}, std::move(arguments), {});
    counts_.set_gateway_name(name_);
    joined_ = connection;
  });
  blocks_version_.clear();
  latest_writes_ = "0";
  unsent_blocks_.merge(std::exchange(synced_blocks_, {}));
  for (const auto& [name, until] : std::exchange(unsent_blocks_, {})) {
    if (until == core::WallTime() || until > scheduler().wall()) send_block(name, until);
  }
}

void Fleet::beat() {
  beating_ = true;
  evaluate(scripts::kHeartbeat,
           {prefix_ + "gateway:" + name_, prefix_ + "blocks", prefix_ + "blocks-version", prefix_ + "resets"},
           {milliseconds_in(settings_.session_expiry), blocks_version_}, [this](const core::Store::Reply& reply) {
             beating_ = false;
             if (!reply || reply->size() < 3) return;
             const core::WallTime its_time{std::chrono::microseconds(scripts::number_in((*reply)[2]))};
             counts_.set_deadline(its_time - scheduler().wall() + settings_.timeout);
             if ((*reply)[0] != "1") {
               joined_ = 0;
               wake();
             } else if (std::exchange(blocks_version_, (*reply)[1]) != (*reply)[1] && reply->size() > 3) {
               const auto news = std::span(*reply).subspan(4);
               const auto resets = std::min(static_cast<std::size_t>(scripts::number_in((*reply)[3])), news.size());
               apply_resets(news.first(resets));
               apply_blocks(news.subspan(resets));
               has_loaded_blocks_ = true;
             }
           });
}

// Each is a name of its own, a limit and a subject.
void Fleet::apply_resets(std::span<const std::string> resets) {
  const auto known = std::exchange(known_resets_, {resets.begin(), resets.end()});
  for (const std::string& entry : resets) {
    const std::size_t limit = entry.find(kKeySeparator) + 1;
    const std::size_t subject = entry.find(kKeySeparator, limit) + 1;
    if (!has_loaded_blocks_ || known.contains(entry) || entry.starts_with(instance_) || subject <= limit) continue;
    const std::string who = entry.substr(subject);
    for (const auto& quota : quota_store_.reset_here(who, entry.substr(limit, subject - limit - 1))) {
      // The gateway that was asked could not guess a key with a name or an address in it.
      if (quota->fleet_wide && quota->key != who && quota->key != group_key(who))
        forget(quota->limit, quota->key, scheduler().wall());
    }
  }
}

void Fleet::apply_blocks(std::span<const std::string> blocks) {
  const auto quota_named = [this](const std::string& name) {
    const std::size_t separator = name.find(kKeySeparator);
    return quota_store_.table(name.substr(0, separator)).quota(name.substr(separator + 1));
  };
  auto before = std::exchange(synced_blocks_, {});
  for (std::size_t i = 0; i + 1 < blocks.size(); i += 2) {
    const core::WallTime until{std::clamp(milliseconds(scripts::number_in(blocks[i + 1])), 0ms, kLatestEnd)};
    synced_blocks_[blocks[i]] = until;
    const auto known = before.extract(blocks[i]);
    if (!known || known.mapped() != until) quota_named(blocks[i])->block(until, false);
  }
  if (synced_blocks_.size() == kMaxBlocks) return;  // the list was cut short
  for (const auto& [name, until] : before) {
    if (until > scheduler().wall() + 1s) quota_store_.clear(*quota_named(name));  // an operator lifted it
  }
}

}  // namespace eppgate::policy
