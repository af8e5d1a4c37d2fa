#include "gateway/upstream/routing/message_ids.h"

#include <algorithm>
#include <charconv>
#include <limits>

#include <fmt/core.h>

#include "gateway/epp/reply_reader.h"
#include "gateway/epp/time.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/text.h"
#include "gateway/xml/transcoder.h"
#include "gateway/xml/tree.h"

namespace eppgate::upstream {
namespace {

constexpr char kSeparator = '~';

// Splices work on bytes, which is right for every encoding but UTF-16.
std::string_view narrow(std::string_view reply, std::string& buffer) {
  return reply.find('\0') < 4 ? xml::to_utf8(reply, buffer).text : reply;
}

bool is_number(std::string_view id) { return !id.empty() && std::ranges::all_of(id, xml::is_digit); }

// Empty if `id` does not look tagged with one.
std::string_view pool_name_in(std::string_view id) {
  const auto* end = std::ranges::find_if_not(
      id, [](char c) { return xml::is_letter(c) || xml::is_digit(c) || c == '_' || c == '-' || c == '.'; });
  return end != id.end() && *end == kSeparator ? std::string_view(id.begin(), end) : std::string_view();
}

}  // namespace

MessageId read_message_id(std::string_view id, const Topology& topology, const Pool& own) {
  if (topology.has_numeric_message_ids() && is_number(id)) {
    for (const auto& pool : topology.pools()) {
      const std::string& suffix = pool->settings.poll_suffix;
      if (pool->is_replica() || !id.ends_with(suffix)) continue;
      id.remove_suffix(suffix.size());
      return {pool.get(), id.empty() ? "0" : id};  // a client that reads a number drops its leading zeros
    }
    return {nullptr, id};
  }
  const std::string_view name = pool_name_in(id);
  if (name.empty()) return {&own, id};
  const Pool* pool = topology.find(name);
  return {pool != nullptr && !pool->is_replica() ? pool : nullptr, id.substr(name.size() + 1)};
}

void tag_message_id(std::string& reply, const config::Pool& pool, bool is_own, std::optional<std::uint64_t> count) {
  std::string buffer;
  const std::string_view text = narrow(reply, buffer);
  const auto queue = epp::find_message_queue(text);
  if (!queue) return;
  std::vector<xml::Splice> splices;
  const std::string_view id = queue->id;
  if (!pool.poll_suffix.empty() && is_number(id)) {
    splices.push_back({id.substr(id.size()), pool.poll_suffix});
  } else if (!is_own || !pool_name_in(id).empty() || id.find("&#") != std::string_view::npos) {
    // A character reference could spell a tag.
    splices.push_back({id.substr(0, 0), pool.name + kSeparator});
  }
  if (count && !queue->count.empty()) splices.push_back({queue->count, std::to_string(*count)});
  if (splices.empty()) return;
  std::string tagged;
  xml::append_spliced(tagged, text, std::move(splices));
  reply.swap(tagged);
}

void add_to_message_count(std::string& reply, std::uint64_t more, std::string_view acked_id) {
  if (more == 0) return;
  std::string buffer;
  const std::string_view text = xml::to_utf8(reply, buffer).text;
  std::vector<xml::Splice> splices;
  const xml::Node root = xml::parse_tree(text).value_or(xml::Node{});
  if (const auto queue = epp::find_message_queue(text); queue && !queue->count.empty()) {
    splices.push_back({queue->count, std::to_string(read_queue_head(text).count + more)});
  } else if (const auto results = root["response"].all("result");
             !results.empty() && !root["response"]["msgQ"].exists()) {
    const std::string_view prefix = root["response"].tag.substr(0, root["response"].tag.rfind("response"));
    const std::string_view last = results.back()->source;
    splices.push_back({last.substr(last.size()),
                       fmt::format(R"(<{}msgQ count="{}" id="{}"/>)", prefix, more, xml::escaped(acked_id))});
  }
  if (splices.empty()) return;
  std::string counted;
  xml::append_spliced(counted, text, std::move(splices));
  reply.swap(counted);
}

QueueHead read_queue_head(std::string_view reply) {
  std::string buffer;
  const epp::MessageQueue queue = epp::find_message_queue(narrow(reply, buffer)).value_or(epp::MessageQueue{});
  QueueHead head{1, std::numeric_limits<double>::max()};
  const std::string_view count = queue.count.substr(std::min(queue.count.find_first_not_of(' '), queue.count.size()));
  std::from_chars(count.begin(), count.end(), head.count);
  if (const auto time = epp::parse_time(queue.date))
    head.queued_at = std::chrono::duration<double>(time->time_since_epoch()).count();
  return head;
}

}  // namespace eppgate::upstream
