// Rejects what matches, or sets, inserts and removes elements and attributes in it or in its reply.

#include <optional>
#include <set>
#include <utility>

#include "filters/filters.h"
#include "filters/markup.h"
#include "gateway/chain/match_checks.h"

namespace eppgate::filters {
namespace {

using chain::Exchange;
using chain::Verdict;

struct Edit {
  enum class Action : std::uint8_t { set, remove, into, before, after };

  Action action;
  xml::Path path;
  std::string markup;

  [[nodiscard]] std::optional<xml::Splice> splice_for(const xml::Node& node, const Exchange& exchange) const {
    const std::string text = filled_in(markup, exchange);
    if (!path.attribute().empty()) {
      const std::string written = action == Action::set ? path.attribute() + "=\"" + text + '"' : "";
      if (const auto* old = xml::find_attribute(node, path.attribute())) return xml::Splice{old->source, written};
      return written.empty() ? std::nullopt : std::optional(xml::add_attributes(node, ' ' + written));
    }
    switch (action) {
      case Action::set:
        return xml::replace_content(node, text);
      case Action::into:
        return xml::append_child(node, text);
      case Action::before:
        return xml::insert_before(node, text);
      case Action::after:
        return xml::insert_after(node, text);
      default:
        return xml::Splice{node.source, {}};
    }
  }
};

// Removes the elements that have lost their last child and may not be empty, such as extension.
struct Pruner {
  chain::TypedTree types;
  const std::set<const xml::Node*>& removed;
  const std::vector<xml::Splice>& additions;
  std::vector<xml::Splice>& edits;

  // Returns whether `node` is gone.
  bool prune(const xml::Node& node, const xml::Node& parent) {
    if (removed.contains(&node)) return true;
    std::size_t gone = 0;
    for (const xml::Node& child : node.children) gone += prune(child, node) ? 1 : 0;
    if (gone == 0 || gone < node.children.size() || !types.needs_children(node)) return false;
    const bool is_object = node.uri != parent.uri && epp::takes_object(epp::verb_named(parent.name));
    const auto is_inside = [&](const xml::Splice& each) {
      return each.part.data() >= node.inner.begin() && each.part.data() <= node.inner.end();
    };
    if (is_object || std::ranges::any_of(additions, is_inside)) return false;
    edits.push_back({node.source, {}});
    return true;
  }
};

class Rule final : public chain::Filter {
 public:
  explicit Rule(const Recipe& recipe)
      : name_(recipe.name),
        moment_(recipe.node["at"].choice(Moment::command, {"command", "reply", "connect"})),
        judges_as_sent_(recipe.node["as_sent"].boolean(false)) {
    const config::Node& node = recipe.node;
    if (moment_ != Moment::reply) recipe.refuse_codes();
    if (moment_ == Moment::connect) node["match"].only({"listeners", "hours", "clock"});
    if (const config::Node reject = node["reject"]; reject.exists()) {
      reject.only({"code", "reason"});
      refusal_ = {chain::read_failure_code(reject["code"], epp::Code::policy_error),
                  chain::read_reason(reject["reason"], "the rule " + name_ + " refuses this command")};
    }
    for (const config::Node& item : node["set"].list()) {
      item.only({"path", "value"});
      edits_.push_back({Edit::Action::set, read_path(item.required("path"), recipe.vocabulary),
                        xml::escaped(chain::read_reason(item.required("value"), {}))});
    }
    for (const config::Node& item : node["insert"].list()) read_insertion(item, recipe.vocabulary);
    for (const config::Node& item : node["remove"].list())
      edits_.push_back({Edit::Action::remove, read_path(item, recipe.vocabulary), {}});
    if (refusal_.has_value() != edits_.empty()) node.fail("a rule needs either reject, or set, insert or remove");
    if (moment_ == Moment::connect && !refusal_) node["at"].fail("at connect a rule can only reject");
  }

  [[nodiscard]] Verdict on_connect(const chain::Client& /*client*/) const override {
    return moment_ == Moment::connect ? Verdict::close({}) : Verdict::pass();
  }

  [[nodiscard]] chain::Recheck recheck() const override {
    return moment_ == Moment::command && refusal_ && !judges_as_sent_ ? chain::Recheck::always : chain::Recheck::never;
  }

  Verdict on_command(Exchange& exchange) const override {
    if (moment_ == Moment::reply) exchange.ask_for_reply();
    if (moment_ != Moment::command) return {};
    return refusal_ ? Verdict::reply(refusal_->code, refusal_->reason) : apply(exchange.command_tree(), exchange);
  }

  Verdict on_reply(Exchange& exchange) const override {
    if (refusal_) return Verdict::reply(refusal_->code, refusal_->reason);
    // The rule may be there to keep something from the client, so a reply that it cannot read does not pass.
    if (!exchange.reply_tree().exists())
      return Verdict::reply(epp::Code::failed,
                            "the registry's reply is not well-formed, so the rule " + name_ + " cannot be applied");
    return apply(exchange.reply_tree(), exchange);
  }

 private:
  enum class Moment : std::uint8_t { command, reply, connect };

  [[nodiscard]] xml::Path read_path(const config::Node& node, const chain::Vocabulary& vocabulary) const {
    xml::Path path = vocabulary.path(node);
    if (moment_ == Moment::command)
      chain::warn_of_path_in_replies(node, path, "to edit those, give the rule at: reply");
    return path;
  }

  void read_insertion(const config::Node& item, const chain::Vocabulary& vocabulary) {
    item.only({"xml", "into", "before", "after"});
    const std::string markup = markup_of(read_element(item.required("xml"), vocabulary));
    if (item.entries().size() != 2) item.fail("insert needs xml and one of into, before and after");
    for (const auto& [key, action] :
         {std::pair("into", Edit::Action::into), {"before", Edit::Action::before}, {"after", Edit::Action::after}}) {
      if (!item[key].exists()) continue;
      edits_.push_back({action, read_path(item[key], vocabulary), markup});
      if (!edits_.back().path.attribute().empty()) item[key].fail("an element cannot be inserted at an attribute");
    }
  }

  Verdict apply(const xml::Node& root, Exchange& exchange) const {
    std::set<const xml::Node*> removed;
    std::vector<xml::Splice> additions;
    for (const Edit& edit : edits_) {
      for (const xml::Node* node : edit.path.select(root)) {
        const auto splice = edit.splice_for(*node, exchange);
        if (!splice) continue;
        if (edit.action == Edit::Action::remove && edit.path.attribute().empty()) removed.insert(node);
        if (edit.action > Edit::Action::remove) additions.push_back(*splice);
        exchange.edits.push_back(*splice);
      }
    }
    if (!removed.empty()) Pruner{{exchange.grammar(), root}, removed, additions, exchange.edits}.prune(root, root);
    return {};
  }

  std::string name_;
  Moment moment_;
  bool judges_as_sent_;
  std::optional<epp::Refusal> refusal_;
  std::vector<Edit> edits_;
};

}  // namespace

void add_rule(const Recipe& recipe) {
  recipe.only({"at", "reject", "as_sent", "set", "insert", "remove"});
  recipe.add(std::make_shared<Rule>(recipe));
}

}  // namespace eppgate::filters
