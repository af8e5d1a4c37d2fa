// Names from a file that a check reports as taken and that no create may use.

#include <algorithm>
#include <sstream>
#include <unordered_set>

#include "config/text_file.h"
#include "filters/filters.h"
#include "filters/markup.h"
#include "gateway/epp/dns_name.h"

namespace eppgate::filters {
namespace {

using chain::Exchange;
using chain::Verdict;

class ReservedNames final : public chain::Filter {
 public:
  explicit ReservedNames(const config::Node& node)
      : code_(chain::read_failure_code(node["code"], epp::Code::policy_error)),
        reason_(chain::read_reason(node["reason"], "Reserved")) {
    const std::size_t length = xml::count_code_points(reason_);
    if (length < 1 || length > 32) node["reason"].fail("a check's reason takes 1 to 32 characters");
    const config::File file = node.required("file").file();
    std::istringstream lines(config::read_text(file));
    int number = 1;
    for (std::string line; std::getline(lines, line); ++number) {
      std::string_view entry = config::trimmed(std::string_view(line).substr(0, line.find('#')));
      if (entry.size() >= 2 && entry.starts_with('"') && entry.ends_with('"'))
        entry = entry.substr(1, entry.size() - 2);  // as spreadsheets write
      if (entry.empty()) continue;
      const std::string name = epp::canonical_name(entry);
      if (!epp::is_host_name(name))
        config::Position{file.path.string(), number}.fail("'" + std::string(entry) +
                                                          "' is not a domain name or label; write one on each line");
      names_.insert(name);
    }
    if (names_.empty()) file.position.warn(file.path.string() + " lists no name, so every name is free");
  }

  [[nodiscard]] chain::Recheck recheck() const override { return chain::Recheck::always; }

  Verdict on_command(Exchange& exchange) const override {
    const epp::Command& command = exchange.command;
    if ((command.object != epp::Object::domain && command.object != epp::Object::idn) ||
        command.verb == epp::Verb::info)
      return {};
    const bool named =
        std::ranges::any_of(command.keys, [this](const epp::Field& key) { return is_reserved(key.value); });
    if (command.verb == epp::Verb::check && named) exchange.ask_for_reply();
    const bool adds_variants =
        command.object == epp::Object::idn && (command.verb == epp::Verb::create || command.verb == epp::Verb::update);
    if ((command.verb == epp::Verb::create && named) || (adds_variants && names_a_reserved_variant(exchange.object())))
      return Verdict::reply(code_, reason_);
    return {};
  }

  Verdict on_reply(Exchange& exchange) const override {
    if (!epp::is_success(exchange.code)) return {};
    if (!exchange.reply_tree().exists())
      return Verdict::reply(epp::Code::failed, "the registry's reply is not well-formed");
    for (const xml::Node* entry : exchange.reply_tree()["response"]["resData"]["chkData"].all("cd")) {
      if (entry->children.empty() || !is_reserved(entry->children[0].token())) continue;
      const xml::Node& key = entry->children[0];
      if (const auto* available = xml::find_attribute(key, "avail"))
        exchange.edits.push_back({available->source, "avail=\"0\""});
      if ((*entry)["reason"].exists()) exchange.edits.push_back({(*entry)["reason"].source, {}});
      exchange.edits.push_back(xml::insert_after(key, wrapped(*entry, "reason", xml::escaped(reason_))));
    }
    return {};
  }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
  };

  // An entry without a dot reserves that label under every suffix.
  [[nodiscard]] bool is_reserved(std::string_view written) const {
    thread_local std::string buffer;
    const std::string_view name = epp::canonical_name(written, buffer);
    return names_.contains(name) || names_.contains(name.substr(0, name.find('.')));
  }

  [[nodiscard]] bool names_a_reserved_variant(const xml::Node& object) const {
    return std::ranges::any_of(object.children, [this](const xml::Node& child) {
      return child.name == "var" ? is_reserved(child["name"].token())
                                 : child.name != "rem" && names_a_reserved_variant(child);
    });
  }

  epp::Code code_;
  std::string reason_;
  std::unordered_set<std::string, Hash, std::equal_to<>> names_;
};

}  // namespace

void add_reserved_names(const Recipe& recipe) {
  recipe.only({"file", "code", "reason"});
  recipe.refuse_codes();
  if (!recipe.match.could_admit(epp::Verb::check) && !recipe.match.could_admit(epp::Verb::create) &&
      !recipe.match.could_admit(epp::Verb::update))
    recipe.node["match"].warn("reserved_names acts on checks and creates, and this never matches one");
  recipe.add(std::make_shared<ReservedNames>(recipe.node));
}

}  // namespace eppgate::filters
