#include "gateway/upstream/routing/routed_command.h"

#include <algorithm>
#include <utility>

#include "gateway/core/invariant.h"
#include "gateway/telemetry/log.h"
#include "gateway/upstream/checks/mergeable_check.h"
#include "gateway/upstream/checks/split_check.h"
#include "gateway/upstream/links/link_pool.h"
#include "gateway/upstream/routing/message_count.h"
#include "gateway/upstream/routing/message_ids.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/text.h"

namespace eppgate::upstream {
namespace {

constexpr core::Duration kLeastBetweenNotes = std::chrono::milliseconds(5);

std::string escaped_for_any_quote(std::string_view value) {
  std::string text = xml::escaped(value);
  for (std::size_t at = text.find('\''); at != std::string::npos; at = text.find('\'', at))
    text.replace(at, 1, "&apos;");
  return text;
}

}  // namespace

RoutedCommand::RoutedCommand() = default;

RoutedCommand::~RoutedCommand() = default;

Subrequest& RoutedCommand::add(const Pool& pool, const Message& message, const Setting& setting) {
  // Pools that share their accounts may share their list of clTRIDs too.
  const bool is_second = std::ranges::any_of(
      subrequests(), [&](const Subrequest& each) { return each.pool->settings.accounts == pool.settings.accounts; });
  if (count_ > 0) others_.push_back(std::make_unique<Subrequest>());
  Subrequest& subrequest = at(count_++);
  UpstreamRequest& request = subrequest.request;
  subrequest.pool = &pool;
  request.prepare(message, &setting.owner);
  if (is_second || (withdrawn_ && withdrawn_->has_left_in_part)) request.take_alias();

  const LinkPoolSet::Opened primary = setting.link_pools.open(*pool.primary);
  if (primary.link_pool == nullptr) {
    request.fail(primary.failure);
    request.finish();
    return subrequest;
  }
  subrequest.link_pool = LinkPoolHandle(primary.link_pool);
  if (LinkPool* replica = pool.is_replica() ? setting.link_pools.open(pool).link_pool : nullptr) {
    subrequest.fallback = std::exchange(subrequest.link_pool, LinkPoolHandle(replica));
    request.set_fallback(*primary.link_pool);
  }
  return subrequest;
}

void RoutedCommand::add_whole(const Pool& pool, const epp::Command& command, const Message& message,
                              const Setting& setting) {
  UpstreamRequest& request = add(pool, message, setting).request;
  // Even without a replica, since a reload may add one before the reply.
  if (message.kind == epp::Class::transform) write_keys_of_objects(written_objects_, command);
  if (pool.settings.shared && pool.settings.merge_checks > 1) request.allow_merging(MergeableCheck::of(command));
}

std::optional<epp::Refusal> RoutedCommand::plan(const epp::Command& command, const Message& message,
                                                const Setting& setting) {
  EPPGATE_INVARIANT(count_ == 0);
  home_ = setting.origin.home;
  untagged_ = setting.topology.tags_message_ids() ? setting.origin.own : nullptr;
  if (command.verb == epp::Verb::poll && untagged_ != nullptr) {
    if (command.kind != epp::Class::query) return plan_ack(command, message, setting);
    plan_poll(message, setting);
    return {};
  }
  if (!setting.routes.empty() || command.keys.size() > home_->settings.max_check_names)
    return plan_keys(command, message, setting);
  add_whole(*home_, command, message, setting);
  return {};
}

std::optional<epp::Refusal> RoutedCommand::plan_keys(const epp::Command& command, const Message& message,
                                                     const Setting& setting) {
  const auto is_usable = [&](const Pool& replica, std::string_view key) {
    return setting.link_pools.may_ask(replica, key_of_object(command.object, key));
  };
  const auto& pools = setting.routes.pools_for(setting.origin, command, std::cref(is_usable));
  if (!SplitCheck::is_needed(pools)) {
    add_whole(*pools[0], command, message, setting);
    return {};
  }

  split_ = std::make_unique<SplitCheck>();
  const auto registry_for = [&](std::string_view name) -> const Pool& {
    return setting.routes.registry_for(setting.origin, command, name);
  };
  if (auto refusal = split_->split(command, pools, registry_for)) return refusal;
  for (const SplitCheck::Part& part : split_->parts())
    add(*part.pool, {part.frame, message.verb, message.kind, message.transaction}, setting);
  return {};
}

std::optional<epp::Refusal> RoutedCommand::plan_ack(const epp::Command& command, Message message,
                                                    const Setting& setting) {
  const auto [pool, id] = read_message_id(command.message_id, setting.topology, *untagged_);
  if (pool == nullptr) return epp::Refusal{epp::Code::does_not_exist, "no registry has a message with this id"};
  ack_ = std::make_unique<Ack>(Ack{.topology = setting.topology,
                                   .id = std::string(command.message_id),
                                   .wants_count = setting.topology.has_several_registries()});
  if (id != command.message_id) {
    xml::append_spliced(ack_->frame, command.bytes, {{command.raw_message_id, escaped_for_any_quote(id)}});
    message.frame = ack_->frame;
  }
  add(*pool, message, setting);
  return {};
}

void RoutedCommand::plan_poll(const Message& message, const Setting& setting) {
  add(*home_, message, setting);
  for (const auto& pool : setting.topology.pools()) {
    if (pool.get() == home_ || !pool->is_registry()) continue;
    const bool has_account = setting.link_pools.has_account_at(*pool);
    // A paused pool cannot say whether the registrar has an account, and would hold up the session for nothing.
    if (pool->paused(setting.owner.now()) && !has_account && !setting.link_pools.was_accepted_at(*pool)) continue;
    add(*pool, message, setting).has_account = has_account;
  }
}

const LinkPool* RoutedCommand::sole_dedicated_link_pool() const {
  const LinkPool* link_pool = count_ == 1 ? first_.link_pool.get() : nullptr;
  return link_pool != nullptr && link_pool->is_dedicated() ? link_pool : nullptr;
}

void RoutedCommand::dispatch() {
  for (std::size_t i = 0; i < count_; ++i) {
    Subrequest& subrequest = at(i);
    if (subrequest.request.is_done()) continue;
    QueuePlace place = withdrawn_ ? withdrawn_->take_place_at(subrequest.link_pool.get()) : QueuePlace{};
    if (place.link_pool != nullptr) {
      subrequest.link_pool->resubmit(subrequest.request, std::move(place));
    } else {
      subrequest.link_pool->submit(subrequest.request);
    }
  }
  give_up_places();
}

QueuePlace RoutedCommand::Withdrawn::take_place_at(const LinkPool* link_pool) {
  const auto found = std::ranges::find_if(places, [&](const auto& each) { return each.second.link_pool == link_pool; });
  return found != places.end() ? std::exchange(found->second, {}) : QueuePlace{};
}

void RoutedCommand::withdraw() {
  if (!withdrawn_) withdrawn_ = std::make_unique<Withdrawn>();
  for (std::size_t i = 0; i < count_; ++i) {
    UpstreamRequest& request = at(i).request;
    if (request.may_have_left()) withdrawn_->has_left_in_part = true;
    if (QueuePlace place = request.give_up_place(); place.link_pool != nullptr)
      withdrawn_->places.emplace_back(LinkPoolHandle(request.link_pool()), std::move(place));
  }
  drop_requests();
}

void RoutedCommand::give_up_places() {
  if (withdrawn_) withdrawn_->places.clear();
}

void RoutedCommand::note_write(const LinkPoolSet& link_pools, core::Task& owner) {
  if (first_.request.message().kind != epp::Class::transform || first_.link_pool.get() == nullptr) return;
  const Pool& pool = first_.link_pool->pool().pool();  // as it is now, since a reload may have given it a replica
  if (pool.longest_read_own_writes == core::Duration()) return;
  if (is_done() || owner.now() >= next_note_at_) {
    link_pools.note_write(pool, written_objects_);
    next_note_at_ = owner.now() + std::max(pool.shortest_read_own_writes / 4, kLeastBetweenNotes);
  }
  if (!is_done()) owner.wake_by(next_note_at_);
}

void RoutedCommand::note_pipelining_client() const {
  const Pool& pool = *first_.pool;
  const config::Pool& settings = pool.settings;
  if (settings.pipeline > 1 || settings.protocol != config::Protocol::tcp || settings.merge_checks > 1) return;
  std::atomic<bool>& has_advised = pool.state->has_advised_pipeline;
  if (has_advised.load(std::memory_order_relaxed) || has_advised.exchange(true)) return;
  log::info({.pool = pool.name()},
            "pool {}: clients send commands without waiting for replies, but its links take one at a time; if its "
            "backends can take more, set pipeline on the pool",
            pool.name());
}

void RoutedCommand::note_half_close() {
  for (std::size_t i = 0; i < count_; ++i) {
    if (UpstreamRequest& request = at(i).request; !request.is_done()) request.link_pool()->note_half_close(request);
  }
}

void RoutedCommand::cancel() {
  if (ack_) {
    ack_->wants_count = false;
    ack_->elsewhere.reset();
  }
  for (std::size_t i = 0; i < count_; ++i) {
    if (UpstreamRequest& request = at(i).request; !request.is_done()) request.link_pool()->cancel(request);
  }
}

bool RoutedCommand::is_done() const {
  return std::ranges::all_of(subrequests(), [](const Subrequest& each) { return each.request.is_done(); });
}

bool RoutedCommand::is_unsent() const {
  const auto waits = [](const Subrequest& each) { return !each.request.is_done() && !each.request.may_have_left(); };
  // One that has ended the session has halted its link pool, so the command cannot begin again.
  const auto ends_session = [](const Subrequest& each) { return each.request.ends_session(); };
  return std::ranges::any_of(subrequests(), waits) && std::ranges::none_of(subrequests(), ends_session);
}

Delivery RoutedCommand::delivery() const {
  Delivery furthest = Delivery::not_sent;
  for (const Subrequest& each : subrequests()) furthest = std::max(furthest, each.request.delivery());
  return furthest;
}

void RoutedCommand::reset() {
  withdrawn_.reset();
  drop_requests();
}

void RoutedCommand::drop_requests() {
  if (std::exchange(count_, 0) > 0) {
    first_.request.reset();
    first_.link_pool = {};
    first_.fallback = {};
  }
  others_.clear();
  written_objects_.clear();
  next_note_at_ = {};
  split_.reset();
  ack_.reset();
}

bool RoutedCommand::advance(LinkPoolSet& link_pools, core::Task& owner) {
  if (!is_done()) return false;
  if (!ack_ || !ack_->wants_count || first_.request.result().code != epp::Code::ok) return true;
  if (!ack_->elsewhere)
    ack_->elsewhere = std::make_unique<MessageCount>(ack_->topology, *first_.pool, link_pools, owner);
  owner.wake_by(ack_->elsewhere->deadline());
  return ack_->elsewhere->is_done();
}

Conclusion RoutedCommand::conclude(std::string& reply, const ReplyWriter& writer) {
  EPPGATE_INVARIANT(count_ > 0 && is_done());
  if (split_) return conclude_split(reply, writer);
  if (count_ > 1) return conclude_poll(reply, writer);
  Conclusion conclusion = conclude_with(first_, reply, writer);
  if (ack_ && ack_->elsewhere) add_to_message_count(reply, std::exchange(ack_->elsewhere, {})->total(), ack_->id);
  return conclusion;
}

Conclusion RoutedCommand::conclude_with(Subrequest& subrequest, std::string& reply, const ReplyWriter& writer,
                                        std::optional<std::uint64_t> count) const {
  const RequestResult& result = subrequest.request.result();
  const Pool* registry = subrequest.pool->primary;
  // A session that its own registry has locked out is of no more use.
  if (result.outcome != Outcome::replied && result.code == epp::Code::authorization_error && registry == home_)
    return writer.say(reply, {.code = epp::Code::failed_closing, .reason = result.reason});
  if (result.outcome != Outcome::replied) return writer.explain(reply, result);
  subrequest.request.swap_reply(reply);
  if (untagged_ != nullptr) tag_message_id(reply, registry->settings, registry == untagged_, count);
  return Conclusion::of_reply(result);
}

Conclusion RoutedCommand::conclude_split(std::string& reply, const ReplyWriter& writer) {
  std::vector<std::string_view> replies;
  Subrequest* failed = nullptr;
  for (std::size_t i = 0; i < count_; ++i) {
    const RequestResult& result = at(i).request.result();
    if (result.ends_session) return conclude_with(at(i), reply, writer);
    if (failed == nullptr && (result.outcome != Outcome::replied || result.code != epp::Code::ok)) failed = &at(i);
    replies.push_back(result.reply);
  }
  if (failed != nullptr && !epp::is_success(failed->request.result().code))
    return conclude_with(*failed, reply, writer);

  std::string data;
  std::string extensions;
  if (const auto refusal = split_->merger().merge(replies, data, extensions))
    return writer.say(reply, {.code = refusal->code, .reason = refusal->reason});
  return writer.say(reply, {.data = data, .extensions = extensions});
}

Conclusion RoutedCommand::conclude_poll(std::string& reply, const ReplyWriter& writer) {
  Subrequest* oldest = nullptr;
  Subrequest* troubled = nullptr;
  double oldest_time = 0;
  std::uint64_t count = 0;
  for (std::size_t i = 0; i < count_; ++i) {
    Subrequest& subrequest = at(i);
    const RequestResult& result = subrequest.request.result();
    if (result.ends_session) return conclude_with(subrequest, reply, writer);
    const bool has_no_account = result.outcome == Outcome::no_account && !subrequest.has_account;
    const bool has_no_queue =
        subrequest.pool != home_ && (has_no_account || result.code == epp::Code::unimplemented_command);
    if (result.code == epp::Code::message) {
      const QueueHead head = read_queue_head(result.reply);
      count += head.count;
      if (oldest != nullptr && oldest_time <= head.queued_at) continue;
      oldest = &subrequest;
      oldest_time = head.queued_at;
    } else if (result.code != epp::Code::no_messages && !has_no_queue && troubled == nullptr) {
      troubled = &subrequest;
    }
  }
  if (oldest != nullptr) return conclude_with(*oldest, reply, writer, count);
  return conclude_with(troubled != nullptr ? *troubled : first_, reply, writer);
}

}  // namespace eppgate::upstream
