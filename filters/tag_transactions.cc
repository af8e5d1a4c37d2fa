// Puts "tag.number~" before each clTRID, so that a command can be traced through a registry's logs. The tag comes
// off again by its shape alone, which also works for the paTRID of a poll message days later on another gateway.

#include <algorithm>

#include <fmt/core.h>

#include "filters/filters.h"
#include "filters/markup.h"

namespace eppgate::filters {
namespace {

using chain::Exchange;
using chain::Verdict;

constexpr std::size_t kMaxTransactionLength = 64;

class TagTransactions final : public chain::Filter {
 public:
  explicit TagTransactions(const config::Node& node)
      : start_(config::Names("tag").define(node["tag"].text("gw"), node["tag"]) + '.') {
    if (start_.size() > 17) node["tag"].fail("a tag takes at most 16 characters");
  }

  Verdict on_command(Exchange& exchange) const override {
    const xml::Node& command = exchange.command_tree()["command"];
    const xml::Node& old = command["clTRID"];
    const std::string_view id = exchange.command.transaction;
    if (!command.exists() || old.exists() == id.empty()) return {};
    // As many digits as there is room for. An id that leaves no room goes as it is.
    const std::size_t length = start_.size() + 1 + xml::count_code_points(id);
    if (length > kMaxTransactionLength) return {};
    const std::string digits = fmt::format("{:08x}", exchange.trace_number());
    const std::string tagged = xml::escaped(
        (start_ + digits.substr(digits.size() - std::min(digits.size(), kMaxTransactionLength - length)) + '~')
            .append(id));
    exchange.edits.push_back(old.exists() ? xml::replace_content(old, tagged)
                                          : xml::append_child(command, wrapped(command, "clTRID", tagged)));
    exchange.ask_for_reply();
    return {};
  }

  // By text and not by tree, so that a client gets its own id back from an ill-formed reply too.
  Verdict on_reply(Exchange& exchange) const override {
    if (!exchange.relayed) return {};
    const std::string_view reply = exchange.reply();
    for (std::size_t at = reply.find(start_); at != std::string_view::npos; at = reply.find(start_, at + 1)) {
      const std::size_t end = reply.find_first_not_of("0123456789abcdef", at + start_.size());
      if (end == std::string_view::npos || reply[end] != '~' || !opens_transaction(reply.substr(0, at))) continue;
      const std::size_t close = reply.find("clTRID>", end);
      const bool had_none =
          close != std::string_view::npos && reply.find_first_not_of(" \t\r\n]>", end + 1) == reply.rfind("</", close);
      const std::size_t from = had_none ? reply.rfind('<', reply.rfind("clTRID", at)) : at;
      exchange.edits.push_back({reply.substr(from, (had_none ? close + 7 : end + 1) - from), {}});
    }
    return {};
  }

 private:
  static bool opens_transaction(std::string_view before) {
    if (before.ends_with("<![CDATA[")) before.remove_suffix(9);
    while (!before.empty() && xml::is_space(before.back())) before.remove_suffix(1);
    if (!before.ends_with('>') || before.rfind('<') == std::string_view::npos) return false;
    const std::string_view tag = before.substr(before.rfind('<') + 1);
    return !tag.starts_with('/') && tag.substr(0, tag.find_first_of(" \t\r\n>")).ends_with("clTRID");
  }

  std::string start_;
};

// A poll message may quote a tagged id even where the poll itself is not tagged.
class UntagMessages final : public chain::Filter {
 public:
  explicit UntagMessages(std::shared_ptr<const TagTransactions> tagger) : tagger_(std::move(tagger)) {}

  Verdict on_command(Exchange& exchange) const override {
    exchange.ask_for_reply();
    return {};
  }

  Verdict on_reply(Exchange& exchange) const override {
    tagger_->on_reply(exchange);
    const std::size_t own = exchange.reply().rfind("resData>");
    std::erase_if(exchange.edits, [&](const xml::Splice& edit) {
      return own == std::string_view::npos || edit.part.data() > exchange.reply().data() + own;
    });
    return {};
  }

 private:
  std::shared_ptr<const TagTransactions> tagger_;
};

}  // namespace

void add_tag_transactions(const Recipe& recipe) {
  recipe.only({"tag"});
  recipe.refuse_codes();
  const auto tagger = std::make_shared<const TagTransactions>(recipe.node);
  recipe.add(std::make_shared<UntagMessages>(tagger), chain::Match::of_verb(epp::Verb::poll));
  recipe.add(tagger);
}

}  // namespace eppgate::filters
