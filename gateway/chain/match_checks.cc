#include "gateway/chain/match_checks.h"

#include <algorithm>
#include <optional>
#include <set>

#include "gateway/epp/configured_pattern.h"
#include "gateway/schema/declaration.h"
#include "gateway/xml/characters.h"

namespace eppgate::chain {
namespace {

using Elements = std::set<const schema::Element*>;

// The declarations in the step's namespaces that may stand in one of `parents`, or without those anywhere.
Elements declarations_for(const xml::Path::Step& step, const std::optional<Elements>& parents,
                          const schema::Grammar& grammar) {
  Elements found;
  for (const std::string& uri : step.uris) {
    const xml::NamespaceId ns = grammar.table.find(uri);
    for (const schema::Element& element : grammar.elements) {
      const auto holds_it = [&](const schema::Element* parent) {
        return schema::declaration_of(grammar, parent->type, uri, element.name) == &element;
      };
      if (element.ns == ns && (!parents || std::ranges::any_of(*parents, holds_it))) found.insert(&element);
    }
  }
  return found;
}

std::string fault_in(const xml::Path& path, const schema::Grammar& grammar) {
  if (const std::string& first = path.steps()[0].name; path.is_anchored() && !first.empty() && first != "epp")
    return "a path that starts with / starts with /epp";
  std::optional<Elements> reached;
  const auto has_grammar = [&](const std::string& uri) { return grammar.defines(grammar.table.find(uri)); };
  const auto holds_anything = [](const schema::Element* element) {
    return std::ranges::any_of(element->type->children, [](const schema::Edge& child) {
      return child.wildcard != nullptr && child.wildcard->processing != schema::Processing::strict;
    });
  };
  for (const xml::Path::Step& step : path.steps()) {
    if (reached && std::ranges::any_of(*reached, holds_anything)) reached.reset();
    if (step.name.empty() || !std::ranges::all_of(step.uris, has_grammar)) {
      reached.reset();
      continue;
    }
    Elements possible = declarations_for(step, reached, grammar);
    std::set<std::string_view> names;
    for (const schema::Element* element : possible) names.insert(element->name);
    std::erase_if(possible, [&](const schema::Element* element) { return element->name != step.name; });
    if (possible.empty()) {
      const auto meant = config::near_name(step.name, std::vector(names.begin(), names.end()));
      return "no element '" + step.name + "' of that namespace stands there" +
             (meant ? "; did you mean '" + std::string(*meant) + "'?" : "");
    }
    reached = possible;
  }
  const auto has_attribute = [&](const schema::Element* element) {
    return element->type->other_attributes != nullptr ||
           schema::declaration_of(*element->type, path.attribute()) != nullptr;
  };
  if (path.attribute().empty() || !reached || std::ranges::any_of(*reached, has_attribute)) return {};
  return "the element has no attribute '" + path.attribute() + "'";
}

// What EPP's own commands can be.
struct CommandKind {
  std::string_view verb;
  std::string_view kind;
  std::string_view operation;
};

constexpr auto kCommandKinds = std::to_array<CommandKind>({
    {"login", "session"},
    {"login", "transform"},
    {"check", "query"},
    {"info", "query"},
    {"poll", "query", "req"},
    {"poll", "transform", "ack"},
    {"transfer", "query", "query"},
    {"transfer", "transform", "request"},
    {"transfer", "transform", "approve"},
    {"transfer", "transform", "reject"},
    {"transfer", "transform", "cancel"},
    {"create", "transform"},
    {"delete", "transform"},
    {"renew", "transform"},
    {"update", "transform"},
    {"extension", "transform"},
    {"unknown", "transform"},
});

// True for a list that is absent.
bool admits_one_of(const config::Node& list, std::initializer_list<std::string_view> words) {
  return !list.exists() || std::ranges::any_of(list.texts(), [&](const std::string& text) {
    return std::ranges::any_of(words, [&](std::string_view word) { return xml::equal_ignoring_case(text, word); });
  });
}

}  // namespace

void warn_of_path_in_no_grammar(const config::Node& written, const xml::Path& path, const schema::Grammar& grammar) {
  if (const std::string fault = fault_in(path, grammar); !fault.empty())
    written.warn("the path " + written.text() + " is in no grammar, so no valid frame has it: " + fault);
}

void warn_of_path_in_replies(const config::Node& written, const xml::Path& path, const std::string& advice) {
  const auto is_of_replies = [](const xml::Path::Step& step) {
    return xml::is_among(step.name, {"response", "result", "msgQ", "resData", "trID", "chkData", "infData", "creData",
                                     "renData", "trnData", "updData", "delData", "panData"});
  };
  if (std::ranges::any_of(path.steps(), is_of_replies))
    written.warn("only replies have the path " + written.text() + "; " + advice);
}

void warn_of_impossible_commands(const config::Node& match) {
  const bool needs_name = match["suffixes"].exists() || match["name_pattern"].exists();
  const bool needs_object = needs_name || !admits_one_of(match["objects"], {"none"});
  const auto has_object_for = [&](std::string_view verb) {
    if (verb == "login" || verb == "poll") return !needs_object;
    if (verb == "renew") return admits_one_of(match["objects"], {"domain", "idn", "other"});
    return verb != "transfer" || admits_one_of(match["objects"], {"domain", "contact", "idn", "other"});
  };
  const auto is_matched = [&](const CommandKind& command) {
    return admits_one_of(match["commands"], {command.verb}) && admits_one_of(match["classes"], {command.kind}) &&
           admits_one_of(match["operations"], {command.operation}) && has_object_for(command.verb) &&
           (command.verb != "login" || !match["command_number"].exists());
  };
  if (std::ranges::none_of(kCommandKinds, is_matched))
    match.warn("no command meets all of these conditions at once, so this never matches");
  if (match["suffixes"].exists() && !admits_one_of(match["objects"], {"domain", "host", "idn"}))
    match["suffixes"].warn("only domains and hosts have suffixes, so this never matches");
  const bool has_only_dns_names =
      match["suffixes"].exists() || !admits_one_of(match["objects"], {"contact", "org", "other"});
  if (match["name_pattern"].exists() && has_only_dns_names) epp::warn_of_unusual_name_spelling(match["name_pattern"]);
}

}  // namespace eppgate::chain
