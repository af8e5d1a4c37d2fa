#include "gateway/upstream/routing/message_ids.h"

#include <algorithm>
#include <charconv>
#include <limits>

#include "gateway/epp/reply_reader.h"
#include "gateway/epp/time.h"
#include "gateway/xml/splice.h"
#include "gateway/xml/transcoder.h"

namespace eppgate::upstream {
namespace {

constexpr char kSeparator = '~';

// Splices work on bytes, which is right for every encoding but UTF-16.
std::string_view narrow(std::string_view reply, std::string& buffer) {
  return reply.find('\0') < 4 ? xml::to_utf8(reply, buffer).text : reply;
}

}  // namespace

std::optional<TaggedId> read_tag(std::string_view id) {
  const auto* end = std::ranges::find_if_not(
      id, [](char c) { return xml::is_letter(c) || xml::is_digit(c) || c == '_' || c == '-' || c == '.'; });
  if (end == id.begin() || end == id.end() || *end != kSeparator) return {};
  return TaggedId{{id.begin(), end}, {end + 1, id.end()}};
}

void tag_message_id(std::string& reply, std::string_view pool, bool is_own, std::optional<std::uint64_t> count) {
  std::string buffer;
  const std::string_view text = narrow(reply, buffer);
  const auto queue = epp::find_message_queue(text);
  if (!queue) return;
  std::vector<xml::Splice> splices;
  const std::string_view id = queue->id.substr(std::min(queue->id.find_first_not_of(" \t\r\n"), queue->id.size()));
  // A character reference could spell the separator.
  if (!is_own || read_tag(id) || id.find("&#") != std::string_view::npos)
    splices.push_back({id.substr(0, 0), std::string(pool) + kSeparator});
  if (count && !queue->count.empty()) splices.push_back({queue->count, std::to_string(*count)});
  if (splices.empty()) return;
  std::string tagged;
  xml::append_spliced(tagged, text, std::move(splices));
  reply.swap(tagged);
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
