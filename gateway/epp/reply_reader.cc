#include "gateway/epp/reply_reader.h"

#include <algorithm>
#include <charconv>

#include "gateway/xml/characters.h"
#include "gateway/xml/transcoder.h"
#include "gateway/xml/tree.h"

namespace eppgate::epp {
namespace {

constexpr std::size_t kNone = std::string_view::npos;
constexpr std::size_t kMaxSalvagedBytes = 4096;

// Steps from tag to tag, past comments, CDATA and instructions, checking nothing.
class Tags {
 public:
  explicit Tags(std::string_view document) : rest_(document) {}

  bool next() {
    for (std::size_t open = rest_.find('<'); open != kNone && open + 1 < rest_.size(); open = rest_.find('<')) {
      rest_.remove_prefix(open + 1);
      if (rest_[0] != '!' && rest_[0] != '?') {
        read_name();
        return true;
      }
      std::string_view close = ">";
      if (rest_.starts_with("!--")) close = "-->";
      if (rest_.starts_with("![")) close = "]]>";
      rest_.remove_prefix(std::min(rest_.find(close), rest_.size()));
    }
    return false;
  }

  bool next_start() {
    while (next()) {
      if (!closing_) return true;
    }
    return false;
  }

  [[nodiscard]] std::string_view name() const { return name_; }
  [[nodiscard]] bool closing() const { return closing_; }

  [[nodiscard]] std::optional<std::string_view> attribute(std::string_view wanted) const {
    std::string_view rest = rest_;
    for (;;) {
      const auto* quote = std::ranges::find_if(rest, [](char c) { return c == '"' || c == '\'' || c == '>'; });
      if (quote == rest.end() || *quote == '>') return {};
      const std::string_view before(rest.begin(), quote);
      rest.remove_prefix(before.size() + 1);
      const std::size_t close = rest.find(*quote);
      if (close == kNone) return {};
      if (trimmed(before.substr(0, before.find('='))) == wanted) return rest.substr(0, close);
      rest.remove_prefix(close + 1);
    }
  }

  // From the end of this tag to the next end tag.
  [[nodiscard]] std::string_view text() const {
    const std::size_t open = rest_.find('>');
    if (open == kNone || (open > 0 && rest_[open - 1] == '/')) return {};
    Tags ahead(rest_.substr(open + 1));
    if (!ahead.next() || !ahead.closing_) return {};
    return {rest_.data() + open + 1, ahead.begin_};
  }

  static std::string_view trimmed(std::string_view text) {
    while (!text.empty() && xml::is_space(text.front())) text.remove_prefix(1);
    while (!text.empty() && xml::is_space(text.back())) text.remove_suffix(1);
    return text;
  }

 private:
  void read_name() {
    begin_ = rest_.data() - 1;
    closing_ = rest_[0] == '/';
    std::size_t from = closing_ ? 1 : 0;
    std::size_t at = from;
    for (; at < rest_.size() && rest_[at] != '>' && rest_[at] != '/' && rest_[at] != '<' && !xml::is_space(rest_[at]);
         ++at) {
      if (rest_[at] == ':') from = at + 1;
    }
    name_ = rest_.substr(from, at - from);
    rest_.remove_prefix(at);
  }

  std::string_view rest_;
  std::string_view name_;
  const char* begin_ = nullptr;
  bool closing_ = false;
};

// Tags read alike in every encoding but UTF-16.
std::string_view with_ascii_tags(std::string_view frame, std::string& buffer) {
  const bool wide = frame.size() >= 2 && (frame[0] == 0 || frame[1] == 0 || frame[0] == '\xFE' || frame[0] == '\xFF');
  return wide ? xml::to_utf8(frame, buffer).text : frame;
}

// The text before the last so many tags, if the tag before it ends in `name`.
std::string_view text_near_end(std::string_view frame, int tags, std::string_view name) {
  for (; tags > 0; --tags) {
    const auto* open = static_cast<const char*>(memrchr(frame.data(), '<', frame.size()));
    if (open == nullptr) return {};
    frame = {frame.data(), open};
  }
  const auto* close = static_cast<const char*>(memrchr(frame.data(), '>', frame.size()));
  if (close == nullptr || !std::string_view(frame.data(), close).ends_with(name)) return {};
  return {close + 1, frame.end()};
}

bool is_plain(std::string_view text) {
  return text.size() <= kMaxSalvagedBytes &&
         std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~' && c != '&' && c != '<' && c != ']'; });
}

}  // namespace

ReplyHead read_reply_head(std::string_view frame) {
  std::string buffer;
  Tags tags(with_ascii_tags(frame, buffer));
  if (!tags.next_start() || tags.name() != "epp" || !tags.next_start()) return {};
  if (tags.name() == "greeting") return {ReplyHead::Kind::greeting};
  if (tags.name() == "extension") return {ReplyHead::Kind::extension};
  if (tags.name() != "response" || !tags.next_start() || tags.name() != "result") return {};
  const std::string_view value = tags.attribute("code").value_or("");
  const std::string_view digits = Tags::trimmed(value);
  std::uint16_t code = 0;
  if (digits.size() == 4) std::from_chars(digits.begin(), digits.end(), code);
  if (code < 1000) return {};
  const std::size_t up_to_quote = buffer.empty() ? static_cast<std::size_t>(value.end() - frame.begin()) + 1 : 0;
  return {ReplyHead::Kind::response, static_cast<Code>(code), up_to_quote};
}

ReplyHead ReplyHeadReader::read(std::string_view frame) {
  constexpr std::size_t kLongestStart = 1024;
  if (!last_start_.empty() && frame.starts_with(last_start_)) return last_;
  last_ = read_reply_head(frame);
  last_start_ = frame.substr(0, last_.bytes <= kLongestStart ? last_.bytes : 0);
  return last_;
}

std::string describe_missing_greeting(const ReplyHead& head) {
  if (head.kind != ReplyHead::Kind::response) return "its first frame is no EPP greeting";
  return "it answered " + std::to_string(number_of(head.code)) + " in place of a greeting";
}

std::string_view find_command_transaction(std::string_view frame) {
  // Back over </epp>, </command> and its own end tag.
  return text_near_end(frame, 3, "clTRID");
}

std::string_view find_echoed_transaction(std::string_view frame) {
  // Back over </epp>, </response>, </trID>, the two tags of svTRID and its own end tag.
  return text_near_end(frame, 6, "clTRID");
}

std::string find_server_transaction(std::string_view frame) {
  const std::string_view usual = text_near_end(frame, 4, "<svTRID");
  return !usual.empty() && is_plain(usual) ? std::string(usual) : find_text(frame, "svTRID");
}

std::optional<MessageQueue> find_message_queue(std::string_view utf8_reply) {
  Tags tags(utf8_reply);
  bool after_result = false;
  while (tags.next() && !(after_result && tags.name() != "result"))
    after_result = tags.closing() && tags.name() == "result";
  const auto id = tags.name() == "msgQ" ? tags.attribute("id") : std::nullopt;
  if (!id) return {};
  MessageQueue queue{Tags::trimmed(*id), tags.attribute("count").value_or(""), {}};
  if (tags.next() && tags.name() == "qDate") queue.date = Tags::trimmed(tags.text());
  return queue;
}

std::string_view find_raw_text(std::string_view utf8_frame, std::string_view name) {
  std::optional<Tags> last;
  for (Tags tags(utf8_frame); tags.next_start();) {
    if (tags.name() == name) last = tags;
  }
  return last ? last->text() : std::string_view();
}

std::string find_text(std::string_view frame, std::string_view name) {
  std::string buffer;
  const std::string_view raw = find_raw_text(with_ascii_tags(frame, buffer), name);
  if (raw.size() > kMaxSalvagedBytes) return {};
  std::string text(raw);
  if (is_plain(text)) return text;
  const auto element = xml::parse_tree("<t>" + text + "</t>");
  return element ? element->token() : "";
}

}  // namespace eppgate::epp
