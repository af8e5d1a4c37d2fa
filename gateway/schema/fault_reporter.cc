#include "gateway/schema/fault_reporter.h"

#include <algorithm>
#include <set>
#include <utility>

#include <fmt/core.h>

namespace eppgate::schema {
namespace {

// The edges that start a shortest way from `from` to a state that `wanted` accepts.
template <class Predicate>
std::vector<const Edge*> first_steps_towards(const State& from, Predicate wanted) {
  // Breadth first, so that optional elements on the way are not reported as missing.
  std::vector<std::pair<const Edge*, const State*>> level;
  for (const Edge& edge : from.edges) level.emplace_back(&edge, edge.next);
  std::set<const State*> seen{&from};
  std::vector<const Edge*> found;
  while (!level.empty() && found.empty()) {
    std::vector<std::pair<const Edge*, const State*>> next;
    for (const auto& [first, state] : level) {
      if (wanted(*state) && std::ranges::find(found, first) == found.end()) found.push_back(first);
      if (!seen.insert(state).second) continue;
      for (const Edge& edge : state->edges) next.emplace_back(first, edge.next);
    }
    level = std::move(next);
  }
  return found;
}

std::vector<const Edge*> edges_among(const State& state, std::uint64_t mask, bool unordered) {
  std::vector<const Edge*> edges;
  for (std::size_t i = 0; i < state.edges.size(); ++i) {
    if (!unordered || (mask >> i & 1) != 0) edges.push_back(&state.edges[i]);
  }
  return edges;
}

}  // namespace

bool FaultReporter::fail(FaultKind kind, std::size_t offset, std::string message) {
  fault_ = {kind, offset, std::move(message), {}};
  return false;
}

std::string FaultReporter::label(const xml::Name& name) const {
  return grammar_->defines(name.ns) ? grammar_->label(name.ns, name.local) : std::string(name.qualified);
}

std::string FaultReporter::list(const std::vector<const Edge*>& edges) const {
  std::string text;
  for (const Edge* edge : edges) {
    if (!text.empty()) text += edge == edges.back() ? " or " : ", ";
    if (edge->element != nullptr) {
      text += grammar_->label(edge->ns, edge->name);
    } else {
      text += edge->wildcard->namespaces.empty() ? "an element" : "an element of another namespace";
    }
  }
  return text;
}

bool FaultReporter::fail_unexpected(const Type& parent, const State* state, std::uint64_t taken) {
  const xml::Element& current = scanner_->element();
  const xml::Name& name = current.name;
  const std::string owner = label(scanner_->path()[scanner_->depth() - 2].name);
  // The element goes unnamed here: it may be part of a password that was not escaped.
  if (state == nullptr) return fail(FaultKind::structure, current.begin, owner + " must not hold elements");

  if (!parent.unordered && !state->accepting) {
    overdue_ = first_steps_towards(*state, [&](const State& later) {
      return std::ranges::any_of(later.edges, [&](const Edge& edge) { return edge.matches(name.ns, name.local); });
    });
    if (!overdue_.empty()) {
      overdue_depth_ = scanner_->depth();
      return fail(FaultKind::missing, current.begin,
                  fmt::format("{} needs {} before {}", owner, list(overdue_), label(name)));
    }
  }
  const auto allowed = edges_among(*state, ~taken, parent.unordered);
  const auto namesake = std::ranges::find(allowed, name.local, &Edge::name);
  if (namesake != allowed.end()) {
    return fail(FaultKind::structure, current.begin,
                fmt::format("{} must be in the namespace '{}', not '{}'", name.qualified,
                            grammar_->table.uri((*namesake)->ns), name.uri));
  }
  return fail(FaultKind::unexpected_element, current.begin,
              fmt::format("{} is not allowed here; expected {}", label(name),
                          allowed.empty() ? "the end of " + owner : list(allowed)));
}

void FaultReporter::note_later_start() {
  if (scanner_->depth() < overdue_depth_) overdue_depth_ = 0;
  if (scanner_->depth() != overdue_depth_) return;
  const xml::Name& name = scanner_->element().name;
  if (std::ranges::any_of(overdue_, [&](const Edge* edge) { return edge->matches(name.ns, name.local); })) {
    fault_.kind = FaultKind::structure;
  }
}

bool FaultReporter::fail_incomplete(const Type& type, const State& state, std::uint64_t taken) {
  const auto missing = type.unordered ? edges_among(state, type.required_edges & ~taken, true)
                                      : first_steps_towards(state, [](const State& later) { return later.accepting; });
  const xml::Element& current = scanner_->element();
  return fail(FaultKind::missing, current.begin, fmt::format("{} needs {}", label(current.name), list(missing)));
}

bool FaultReporter::fail_missing_attribute(const Type& type) {
  const auto missing = std::ranges::find_if(type.attributes, [this](const Attribute& declared) {
    return declared.required && std::ranges::none_of(scanner_->attributes(), [&](const xml::Attribute& given) {
             return given.name.ns == declared.ns && given.name.local == declared.name;
           });
  });
  const xml::Element& current = scanner_->element();
  return fail(FaultKind::missing, current.begin,
              fmt::format("{} needs the attribute {}", label(current.name), missing->name));
}

bool FaultReporter::fail_value(const SimpleType& type, Violation violation, std::string_view value,
                               const xml::Attribute* attribute) {
  const xml::Element& current = scanner_->element();
  std::string subject = label(current.name);
  if (attribute != nullptr) subject = fmt::format("the attribute {} of {}", attribute->name.local, subject);
  const bool out_of_range =
      violation == Violation::range || violation == Violation::length || violation == Violation::digits;
  fail(out_of_range ? FaultKind::value_range : FaultKind::value_syntax,
       attribute != nullptr ? scanner_->offset_of(attribute->name.qualified) : current.begin,
       subject + " must " + type.requirement(violation, value));
  fault_.value = value;
  return false;
}

bool FaultReporter::fail_duplicate(const Unique* rule, std::size_t offset) {
  if (rule == nullptr) return fail(FaultKind::structure, offset, "this element's id is already used in the document");
  return fail(FaultKind::structure, offset,
              fmt::format("two {} elements have the same {}", grammar_->label(rule->child_ns, rule->child),
                          rule->attribute.empty() ? "value" : "attribute " + rule->attribute));
}

}  // namespace eppgate::schema
