#include "gateway/upstream/routing/routed_command.h"

#include <algorithm>
#include <utility>

#include "gateway/telemetry/log.h"
#include "gateway/upstream/routing/message_ids.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/text.h"

namespace eppgate::upstream {
namespace {

constexpr std::size_t kKeptReplyBytes = 16 * config::kKiB;
constexpr core::Duration kLeastBetweenNotes = std::chrono::milliseconds(5);

std::string escaped_for_any_quote(std::string_view value) {
  std::string text = xml::escaped(value);
  for (std::size_t at = text.find('\''); at != std::string::npos; at = text.find('\'', at))
    text.replace(at, 1, "&apos;");
  return text;
}

}  // namespace

RoutedCommand::Part& RoutedCommand::add_part(const Pool& pool, const Message& message, LinkPoolSet& link_pools) {
  // Pools that share their accounts may share their list of clTRIDs too.
  const bool is_second = std::ranges::any_of(
      parts(), [&](const auto& earlier) { return earlier->pool->settings.accounts == pool.settings.accounts; });
  if (used_ == parts_.size()) parts_.push_back(std::make_unique<Part>());
  Part& part = *parts_[used_++];
  Request& request = part.request;
  part.pool = &pool;
  request.prepare(message);
  if (is_second) request.take_alias();
  part.link_pool = LinkPool::Handle(link_pools.open(*pool.primary, request));
  if (!pool.is_replica() || part.link_pool.get() == nullptr) return part;

  Request unused;
  if (LinkPool* replica = link_pools.open(pool, unused)) {
    part.fallback = std::exchange(part.link_pool, LinkPool::Handle(replica));
    request.fallback = part.fallback.get();
  }
  return part;
}

void RoutedCommand::add_whole(const Pool& pool, const epp::Command& command, const Message& message,
                              LinkPoolSet& link_pools) {
  Request& request = add_part(pool, message, link_pools).request;
  if (message.kind == epp::Class::transform && pool.longest_read_own_writes != core::Duration())
    write_keys_of_objects(written_objects_, command);
  if (pool.settings.shared && pool.settings.merge_checks > 1) request.check = MergeableCheck::of(command);
}

std::optional<epp::Refusal> RoutedCommand::plan(const epp::Command& command, const Message& message,
                                                const Topology& topology, const Routes& routes, const Origin& origin,
                                                LinkPoolSet& link_pools) {
  home_ = origin.home;
  untagged_ = topology.tags_message_ids() ? origin.own : nullptr;
  if (command.verb == epp::Verb::poll && untagged_ != nullptr) return plan_poll(command, message, topology, link_pools);
  if (!routes.empty() || command.keys.size() > home_->settings.max_check_names)
    return plan_keys(command, message, routes, origin, link_pools);
  add_whole(*home_, command, message, link_pools);
  return {};
}

std::optional<epp::Refusal> RoutedCommand::plan_keys(const epp::Command& command, const Message& message,
                                                     const Routes& routes, const Origin& origin,
                                                     LinkPoolSet& link_pools) {
  const auto is_usable = [&](const Pool& replica, std::string_view key) {
    return link_pools.may_ask(replica, key_of_object(command.object, key));
  };
  const auto& pools = routes.pools_for(origin, command, std::cref(is_usable));
  if (!SplitCheck::is_needed(pools)) {
    add_whole(*pools[0], command, message, link_pools);
    return {};
  }
  split_ = std::make_unique<SplitCheck>();
  const auto registry_for = [&](std::string_view name) -> const Pool& {
    return routes.registry_for(origin, command, name);
  };
  if (auto refusal = split_->split(command, pools, registry_for)) return refusal;
  for (const SplitCheck::Part& part : split_->parts())
    add_part(*part.pool, message, link_pools).request.message.frame = part.frame;
  return {};
}

std::optional<epp::Refusal> RoutedCommand::plan_poll(const epp::Command& command, const Message& message,
                                                     const Topology& topology, LinkPoolSet& link_pools) {
  if (command.kind != epp::Class::query) {
    const auto [pool, id] = read_message_id(command.message_id, topology, *untagged_);
    if (pool == nullptr) return epp::Refusal{epp::Code::does_not_exist, "no registry has a message with this id"};
    Request& request = add_part(*pool, message, link_pools).request;
    if (id == command.message_id) return {};
    request.bytes.clear();
    xml::append_spliced(request.bytes, command.bytes, {{command.raw_message_id, escaped_for_any_quote(id)}});
    request.message.frame = request.bytes;
    return {};
  }
  add_part(*home_, message, link_pools);
  for (const auto& pool : topology.pools()) {
    if (pool.get() != home_ && pool->is_registry())
      add_part(*pool, message, link_pools).has_account = link_pools.has_account_at(*pool);
  }
  return {};
}

const LinkPool* RoutedCommand::sole_dedicated_link_pool() const {
  const LinkPool* link_pool = used_ == 1 ? parts_[0]->link_pool.get() : nullptr;
  return link_pool != nullptr && link_pool->is_dedicated() ? link_pool : nullptr;
}

void RoutedCommand::dispatch(core::Task& owner) {
  for (const auto& part : parts()) {
    part->request.owner = &owner;
    if (part->link_pool.get() != nullptr) part->link_pool->submit(part->request);
  }
}

void RoutedCommand::note_write(const LinkPoolSet& link_pools, core::Task& owner) {
  const Part& part = *parts_[0];
  if (part.pool->longest_read_own_writes == core::Duration() || part.request.message.kind != epp::Class::transform)
    return;
  if (done() || owner.now() >= next_note_at_) {
    link_pools.note_write(*part.pool, written_objects_);
    next_note_at_ = owner.now() + std::max(part.pool->shortest_read_own_writes / 4, kLeastBetweenNotes);
  }
  if (!done()) owner.wake_by(next_note_at_);
}

void RoutedCommand::note_pipelining_client() const {
  const Pool& pool = *parts_[0]->pool;
  const config::Pool& settings = pool.settings;
  if (settings.pipeline > 1 || settings.protocol != config::Protocol::tcp || settings.merge_checks > 1) return;
  std::atomic<bool>& has_advised = pool.state->has_advised_pipeline;
  if (has_advised.load(std::memory_order_relaxed) || has_advised.exchange(true)) return;
  log::info({.pool = pool.name()},
            "pool {}: clients send commands without waiting for replies, but its links take one at a time; if its "
            "backends can take more, set pipeline on the pool",
            pool.name());
}

void RoutedCommand::note_silent_sender() {
  for (const auto& part : parts()) {
    if (part->request.outcome == Outcome::pending) part->request.link_pool->note_silent_sender(part->request);
  }
}

void RoutedCommand::recall() {
  for (const auto& part : parts()) {
    if (part->request.outcome == Outcome::pending) part->request.link_pool->recall(part->request);
  }
}

bool RoutedCommand::done() const {
  return std::ranges::none_of(parts(), [](const auto& part) { return part->request.outcome == Outcome::pending; });
}

void RoutedCommand::reset() {
  for (const auto& part : parts()) {
    Request& request = part->request;
    if (request.outcome == Outcome::pending && request.link_pool != nullptr) request.link_pool->cancel(request);
    if (request.reply.capacity() > kKeptReplyBytes) std::string().swap(request.reply);
    part->link_pool = {};
    part->fallback = {};
  }
  if (parts_.size() > 1) parts_.resize(1);
  used_ = 0;
  written_objects_.clear();
  next_note_at_ = {};
  split_.reset();
}

Conclusion RoutedCommand::conclude(std::string& reply, const ReplyWriter& writer) {
  if (split_) return conclude_split(reply, writer);
  return used_ > 1 ? conclude_poll(reply, writer) : conclude_part(*parts_[0], reply, writer);
}

Conclusion RoutedCommand::conclude_part(Part& part, std::string& reply, const ReplyWriter& writer,
                                        std::optional<std::uint64_t> count) const {
  Request& request = part.request;
  // A session that its own registry has locked out is of no more use.
  if (request.outcome != Outcome::replied && request.code == epp::Code::authorization_error &&
      part.pool->primary == home_)
    request.code = epp::Code::failed_closing;
  const Conclusion conclusion = writer.pass_on(reply, request);
  if (conclusion.relayed && untagged_ != nullptr)
    tag_message_id(reply, part.pool->primary->settings, part.pool->primary == untagged_, count);
  return conclusion;
}

Conclusion RoutedCommand::conclude_split(std::string& reply, const ReplyWriter& writer) {
  std::vector<std::string_view> replies;
  Part* failed = nullptr;
  for (const auto& part : parts()) {
    const Request& request = part->request;
    if (request.ends_session) return conclude_part(*part, reply, writer);
    if (failed == nullptr && (request.outcome != Outcome::replied || request.code != epp::Code::ok))
      failed = part.get();
    replies.push_back(request.reply);
  }
  if (failed != nullptr && !epp::is_success(failed->request.code)) return conclude_part(*failed, reply, writer);
  std::string data;
  std::string extensions;
  if (const auto refusal = split_->merger().merge(replies, data, extensions))
    return writer.say(reply, {.code = refusal->code, .reason = refusal->reason});
  return writer.say(reply, {.data = data, .extensions = extensions});
}

Conclusion RoutedCommand::conclude_poll(std::string& reply, const ReplyWriter& writer) {
  Part* oldest = nullptr;
  Part* troubled = nullptr;
  double oldest_time = 0;
  std::uint64_t count = 0;
  for (const auto& part : parts()) {
    const Request& request = part->request;
    if (request.ends_session) return conclude_part(*part, reply, writer);
    const bool has_no_account = request.outcome == Outcome::no_account && !part->has_account;
    const bool has_no_queue =
        part->pool != home_ && (has_no_account || request.code == epp::Code::unimplemented_command);
    if (request.code == epp::Code::message) {
      const QueueHead head = read_queue_head(request.reply);
      count += head.count;
      if (oldest != nullptr && oldest_time <= head.queued_at) continue;
      oldest = part.get();
      oldest_time = head.queued_at;
    } else if (request.code != epp::Code::no_messages && !has_no_queue && troubled == nullptr) {
      troubled = part.get();
    }
  }
  if (oldest != nullptr) return conclude_part(*oldest, reply, writer, count);
  return conclude_part(troubled != nullptr ? *troubled : *parts_[0], reply, writer);
}

}  // namespace eppgate::upstream
