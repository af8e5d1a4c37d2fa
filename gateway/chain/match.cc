#include "gateway/chain/match.h"

#include <algorithm>
#include <charconv>

#include "config/text_file.h"
#include "gateway/chain/match_checks.h"
#include "gateway/epp/configured_pattern.h"
#include "gateway/epp/dns_name.h"
#include "gateway/policy/quota/window.h"

namespace eppgate::chain {
namespace {

constexpr int kMinutesPerDay = 24 * 60;

bool allows(const std::vector<std::string>& list, std::string_view value) {
  return list.empty() || std::ranges::find(list, value) != list.end();
}

template <std::size_t kCount>
std::bitset<kCount> read_set(const config::Node& node, const std::array<std::string_view, kCount>& names) {
  std::bitset<kCount> set;
  if (node.texts().empty()) return set.set();
  for (const config::Node& item : node.list()) set.set(item.choice(names));
  return set;
}

int minute_in(std::string_view text) {
  text = config::trimmed(text);
  unsigned hour = 0;
  unsigned minute = 0;
  const auto [colon, error] = std::from_chars(text.begin(), text.end(), hour);
  if (error != std::errc{} || text.end() - colon != 3 || *colon != ':' ||
      std::from_chars(colon + 1, text.end(), minute).ptr != text.end())
    return -1;
  return minute < 60 && hour <= 24 && hour * 60 + minute <= kMinutesPerDay ? static_cast<int>(hour * 60 + minute) : -1;
}

std::pair<int, int> read_hours(const config::Node& node) {
  const std::string text = node.text();
  const std::size_t dash = text.find('-');
  const std::pair range(minute_in(text.substr(0, dash)),
                        dash == std::string::npos ? -1 : minute_in(text.substr(dash + 1)));
  if (range.first < 0 || range.second < 0 || range.first == range.second)
    node.fail("hours must be a span such as \"13:55-14:30\", got '" + text + "'");
  return range;
}

std::pair<int, int> read_codes(const config::Node& node) {
  if (xml::equal_ignoring_case(node.text(), "success")) return {1000, 1999};
  if (xml::equal_ignoring_case(node.text(), "failure")) return {2000, 9999};
  if (!xml::is_digit(node.text()[0]))
    node.fail("codes takes result codes, success or failure, got '" + node.text() + "'");
  const auto code = static_cast<int>(node.integer(0, 1000, 9999));
  if (epp::message_of(static_cast<epp::Code>(code)).empty())
    node.warn(node.text() + " is not a result code of RFC 5730, so no valid reply has it");
  return {code, code};
}

std::string read_extension(const config::Node& node, const Vocabulary& vocabulary, std::vector<std::string>& uris) {
  const std::string text = node.text();
  if (const auto known = vocabulary.prefixes.find(text); known != vocabulary.prefixes.end()) {
    uris.insert(uris.end(), known->second.begin(), known->second.end());
  } else if (text.find(':') == std::string::npos) {
    node.fail("extensions takes namespace URIs or known prefixes, got '" + text + "'");
  }
  return text;
}

}  // namespace

xml::Path Vocabulary::path(const config::Node& node) const {
  xml::Path parsed = any_path(node);
  warn_of_path_in_no_grammar(node, parsed, grammar);
  return parsed;
}

xml::Path Vocabulary::any_path(const config::Node& node) const {
  std::string error;
  const auto parsed = xml::Path::parse(node.text(), prefixes, error);
  if (!parsed) node.fail(error);
  return *parsed;
}

Vocabulary Vocabulary::with_namespaces(const std::vector<config::Node>& entries) const {
  Vocabulary extended = *this;
  for (const config::Node& entry : entries) extended.prefixes[entry.key()] = {entry.text()};
  return extended;
}

epp::Code read_failure_code(const config::Node& node, epp::Code otherwise) {
  if (!node.exists()) return otherwise;
  const auto code = static_cast<epp::Code>(node.integer(0, 2000, 2502));
  if (epp::message_of(code).empty()) node.fail(node.text() + " is not a result code of RFC 5730");
  return code;
}

bool read_local_time(const config::Node& node) { return node.choice(0, {"utc", "local"}) == 1; }

core::Duration read_delay(const config::Node& node, core::Duration otherwise) {
  const core::Duration delay = node.duration(otherwise);
  if (delay > std::chrono::minutes(1)) node.fail(node.key() + " must be at most 1m");
  return delay;
}

std::string read_reason(const config::Node& node, const std::string& otherwise) {
  std::string text = node.text(otherwise);
  if (!xml::parse_tree("<t>" + xml::escaped(text) + "</t>"))
    node.fail(node.key() + " holds a character that XML does not allow");
  return text;
}

Match::Match(const config::Node& node, const Vocabulary& vocabulary) : everything_(!node.exists()) {
  node.only({"commands", "objects", "classes", "operations", "registrars", "groups", "tiers", "listeners", "pools",
             "extensions", "suffixes", "name_pattern", "element", "hours", "clock", "command_number", "codes"});
  verbs_ = read_set(node["commands"], epp::kVerbNames);
  if (node["commands"].exists() &&
      (verbs_[static_cast<std::size_t>(epp::Verb::hello)] || verbs_[static_cast<std::size_t>(epp::Verb::logout)])) {
    node["commands"].fail("hello and logout never pass through filters");
  }
  objects_ = read_set(node["objects"], epp::kObjectNames);
  classes_ = read_set(node["classes"], epp::kClassNames);
  static constexpr auto kOperations =
      std::to_array<std::string_view>({"req", "ack", "request", "query", "approve", "reject", "cancel"});
  for (const config::Node& item : node["operations"].list())
    operations_.emplace_back(kOperations[item.choice(kOperations)]);
  registrars_ = node["registrars"].texts();
  groups_ = node["groups"].texts();
  tiers_ = node["tiers"].texts();
  listeners_ = vocabulary.listeners.refer_all(node["listeners"]);
  pools_ = vocabulary.pools.refer_all(node["pools"]);
  for (const config::Node& item : node["extensions"].list())
    extensions_.push_back(read_extension(item, vocabulary, extensions_));
  for (const std::string& suffix : node["suffixes"].texts()) {
    const std::string canonical = epp::canonical_name(suffix.substr(suffix.starts_with('.') ? 1 : 0));
    if (!epp::is_host_name(canonical)) node["suffixes"].fail("'" + suffix + "' is not a valid name suffix");
    suffixes_.insert(canonical);
  }
  if (node["name_pattern"].exists()) name_ = epp::read_pattern(node["name_pattern"]);
  if (const config::Node element = node["element"]; element.exists()) {
    element.only({"path", "value", "present", "as_written"});
    element_ = {vocabulary.path(element.required("path")),
                {},
                element["present"].boolean(true),
                element["as_written"].boolean(false)};
    warn_of_path_in_replies(element["path"], element_->path, "match.element looks at the command");
    if (element["value"].exists()) element_->value = epp::read_pattern(element["value"]);
  }
  for (const config::Node& item : node["hours"].list()) hours_.push_back(read_hours(item));
  local_time_ = read_local_time(node["clock"]);
  command_number_ = node["command_number"].integer(0, 1);
  for (const config::Node& item : node["codes"].list()) codes_.push_back(read_codes(item));
  for (const char* list : {"operations", "extensions", "hours", "codes"})
    static_cast<void>(node[list].texts());  // refuses an empty one
  vocabulary.registrars.check_match(node);
  warn_of_impossible_commands(node);
}

Match Match::of_verb(epp::Verb verb) {
  Match match;
  match.everything_ = false;
  match.verbs_.reset().set(static_cast<std::size_t>(verb));
  return match;
}

Match Match::for_logins() const {
  Match match = of_verb(epp::Verb::login);
  match.registrars_ = registrars_;
  match.groups_ = groups_;
  match.tiers_ = tiers_;
  match.listeners_ = listeners_;
  return match;
}

Match Match::without_codes() const {
  Match match = *this;
  match.codes_.clear();
  return match;
}

bool Match::admits(const Client& client) const {
  static const config::Registrar nobody;
  const config::Registrar& registrar = client.registrar ? *client.registrar : nobody;
  if (!allows(registrars_, registrar.id) || !allows(groups_, registrar.group) || !allows(tiers_, registrar.tier) ||
      !allows(listeners_, client.listener))
    return false;
  if (hours_.empty()) return true;
  const int minute = policy::minute_of_day(client.task.scheduler().wall(), local_time_);
  return std::ranges::any_of(hours_, [minute](auto span) {
    return span.first < span.second ? minute >= span.first && minute < span.second
                                    : minute >= span.first || minute < span.second;
  });
}

bool Match::admits_command(Exchange& exchange) const {
  const epp::Command& command = exchange.command;
  const bool creates_domain = command.object == epp::Object::idn && command.verb == epp::Verb::create;
  const bool has_object = objects_[static_cast<std::size_t>(command.object)] ||
                          (creates_domain && objects_[static_cast<std::size_t>(epp::Object::domain)]);
  if (!verbs_[static_cast<std::size_t>(command.verb)] || !has_object ||
      !classes_[static_cast<std::size_t>(command.kind)] || !allows(operations_, command.operation) ||
      (command_number_ != 0 && command_number_ != exchange.client.commands)) {
    return false;
  }
  const auto is_listed = [this](const epp::Extension& extension) { return allows(extensions_, extension.uri); };
  if (!extensions_.empty() && std::ranges::none_of(command.extensions, is_listed)) return false;
  const auto is_admitted = [&](const epp::Field& key) { return admits_key(exchange, key.value); };
  if (tests_keys() &&
      !(command.keys.empty() ? admits_key(exchange, {}) : std::ranges::any_of(command.keys, is_admitted)))
    return false;
  return !element_ || element_->holds_in(exchange);
}

bool Match::admits_key(const Exchange& exchange, std::string_view key) const {
  if (!tests_keys()) return true;
  thread_local std::string buffer;
  const bool in_dns = epp::has_dns_names(exchange.command.object);
  const std::string_view name = in_dns ? epp::canonical_name(key, buffer) : key;
  if (name_ && (key.empty() || !name_->matches(name))) return false;
  if (!suffixes_.empty()) {
    std::string_view suffix = in_dns ? name : "";
    while (!suffix.empty() && !suffixes_.contains(suffix)) suffix = epp::parent_of(suffix);
    if (suffix.empty()) return false;
  }
  return pools_.empty() || allows(pools_, exchange.client.pool_for(exchange.command, key));
}

bool Match::admits(epp::Code code) const {
  const int number = epp::number_of(code);
  return codes_.empty() ||
         std::ranges::any_of(codes_, [number](auto range) { return number >= range.first && number <= range.second; });
}

bool Match::ElementTest::holds_in(Exchange& exchange) const {
  const std::string& attribute = path.attribute();
  const auto fits = [this](const std::string& text) { return !value || value->matches(text); };
  return present == std::ranges::any_of(path.select(exchange.command_tree()), [&](const xml::Node* node) {
           // Asking only for an attribute's absence is how a rule fills in a default.
           if (!as_written && (value || present))
             return std::ranges::any_of(exchange.typed_command().spellings_of(*node, attribute), fits);
           if (attribute.empty()) return fits(node->token());
           return xml::find_attribute(*node, attribute) != nullptr && fits(node->attribute(attribute));
         });
}

}  // namespace eppgate::chain
