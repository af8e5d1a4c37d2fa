#include "gateway/schema/validator.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include <fmt/core.h>

namespace eppgate::schema {

void Validator::reset(const Grammar& grammar, const xml::Scanner& scanner, bool refuse_unknown) {
  grammar_ = &grammar;
  scanner_ = &scanner;
  refuse_unknown_ = refuse_unknown;
  skipped_depth_ = unique_scopes_ = overdue_depth_ = 0;
  keys_.clear();
  key_values_.clear();
}

bool Validator::start() {
  if (skipped_depth_ != 0) return true;
  const std::size_t depth = scanner_->depth();
  if (depth == 1) {
    static const Wildcard root;
    return enter_wildcard(root);
  }
  Frame& parent = frames_[depth - 1];
  if (parent.state == nullptr) return fail_unexpected(parent);
  if (!scanner_->text().blank && !check_between_children(parent, scanner_->path()[depth - 2])) return false;
  const Edge* edge = step(parent);
  if (edge == nullptr) return fail_unexpected(parent);
  return edge->element != nullptr ? enter(edge->element) : enter_wildcard(*edge->wildcard);
}

inline const Edge* Validator::step(Frame& parent) {
  const xml::Name& name = scanner_->element().name;
  for (const Edge& edge : parent.state->edges) {
    if (!edge.matches(name.ns, name.local)) continue;
    if (parent.type->unordered) {
      const std::uint64_t bit = std::uint64_t{1} << (&edge - parent.state->edges.data());
      if ((parent.taken & bit) != 0) return nullptr;
      parent.taken |= bit;
    }
    parent.state = edge.next;
    return &edge;
  }
  return nullptr;
}

bool Validator::enter_wildcard(const Wildcard& wildcard) {
  const xml::Element& current = scanner_->element();
  const xml::Name& name = current.name;
  if (wildcard.processing != Processing::skip) {
    const Element* element = grammar_->find_element(name.ns, name.local);
    if (element != nullptr || wildcard.processing == Processing::lax) return enter(element);
    if (grammar_->defines(name.ns)) {
      return fail(FaultKind::structure, current.begin,
                  fmt::format("{} is not an element that may stand here", label(name)));
    }
    if (refuse_unknown_) {
      return fail(FaultKind::unknown_namespace, current.begin,
                  fmt::format("the namespace {} is not supported", name.uri));
    }
  }
  skipped_depth_ = scanner_->depth();
  return true;
}

inline bool Validator::enter(const Element* element) {
  const Type* type = element != nullptr ? element->type : grammar_->any_type;
  Frame& frame = frames_[scanner_->depth()];
  frame = {element, type, type->start};
  if (element != nullptr && element->abstract) {
    return fail(FaultKind::structure, scanner_->element().begin,
                label(scanner_->element().name) + " is abstract and cannot be used");
  }
  if (element != nullptr && !element->uniques.empty()) ++unique_scopes_;
  return (scanner_->attributes().empty() && type->required_attributes == 0) || check_attributes(frame);
}

bool Validator::check_attributes(Frame& frame) {
  if (!check_instance_attributes(frame)) return false;
  const Type& type = *frame.type;
  std::size_t required = 0;
  for (const xml::Attribute& given : scanner_->attributes()) {
    const auto declared = std::ranges::find_if(type.attributes, [&](const Attribute& candidate) {
      return candidate.ns == given.name.ns && xml::same(candidate.name, given.name.local);
    });
    if (declared == type.attributes.end()) {
      if (!check_other_attribute(type, given)) return false;
    } else {
      if (!check_value(*declared->type, given.value, &given)) return false;
      required += declared->required ? 1 : 0;
    }
  }
  return required == type.required_attributes || fail_missing_attribute(type);
}

// xsi:type and xsi:nil change what the rest of the element is held to.
bool Validator::check_instance_attributes(Frame& frame) {
  const xml::Element& current = scanner_->element();
  for (const xml::Attribute& given : scanner_->attributes()) {
    if (given.name.ns != xml::kSchemaInstanceNamespace || (given.name.local != "nil" && given.name.local != "type"))
      continue;
    const std::string_view value = xml::value_of(given.value, xml::Spacing::collapse, scratch_);
    if (given.name.local == "nil") {
      if (frame.element == nullptr) continue;
      if (!frame.element->nillable || !has_syntax(value, Syntax::boolean)) {
        return fail(FaultKind::structure, current.begin, label(current.name) + " does not take this xsi:nil");
      }
      frame.nil = value == "true" || value == "1";
      continue;
    }
    const std::size_t colon = value.find(':');
    const xml::Binding* binding = scanner_->find_binding(colon == std::string_view::npos ? "" : value.substr(0, colon));
    const Type* named = nullptr;
    if (binding != nullptr && binding->ns < grammar_->namespaces.size()) {
      const auto& types = grammar_->namespaces[binding->ns].types;
      if (const auto found = types.find(value.substr(colon + 1)); found != types.end()) named = found->second;
    }
    const Type* ancestor = named;
    while (ancestor != nullptr && ancestor != frame.type) ancestor = ancestor->base;
    if (ancestor == nullptr) {
      return fail(FaultKind::structure, current.begin,
                  "xsi:type must name a type derived from that of " + label(current.name));
    }
    frame.type = named;
  }
  frame.state = frame.nil ? nullptr : frame.type->start;
  return true;
}

bool Validator::check_other_attribute(const Type& type, const xml::Attribute& attribute) {
  const xml::Name& name = attribute.name;
  if (name.ns == xml::kSchemaInstanceNamespace &&
      (name.local == "schemaLocation" || name.local == "noNamespaceSchemaLocation" || name.local == "type" ||
       name.local == "nil")) {
    return true;
  }
  const Wildcard* others = type.other_attributes;
  if (others != nullptr && others->matches(name.ns) && (others->processing != Processing::strict || !refuse_unknown_))
    return true;
  return fail(FaultKind::structure, scanner_->offset_of(name.qualified),
              fmt::format("{} has no attribute {}", label(scanner_->element().name), name.qualified));
}

bool Validator::check_between_children(const Frame& frame, const xml::Element& owner) {
  if (frame.type->content == Content::mixed && !frame.nil) return true;
  const bool must_be_empty = frame.type->content == Content::empty || frame.nil;
  const xml::Text& text = scanner_->text();
  if (xml::value_of(text, must_be_empty ? xml::Spacing::preserve : xml::Spacing::collapse, scratch_).empty())
    return true;
  const std::size_t indent = std::min(text.raw.find_first_not_of(" \t\r\n"), text.raw.size());
  return fail(FaultKind::structure, scanner_->offset_of(text.raw) + indent,
              label(owner.name) + (must_be_empty ? " must be empty" : " holds elements only, not text"));
}

inline bool Validator::check_value(const SimpleType& type, const xml::Text& text, const xml::Attribute* attribute) {
  const std::string_view value = xml::value_of(text, type.spacing(), scratch_);
  const Violation violation = type.check(value);
  if (violation == Violation::none) {
    if (unique_scopes_ != 0 || type.is_id()) remember_keys(value, type, attribute);
    return true;
  }
  return fail_value(type, violation, value, attribute);
}

Validator::TextRule Validator::text_rule() const {
  using Kind = TextRule::Kind;
  if (skipped_depth_ != 0) return {Kind::anything};
  const Frame& frame = frames_[scanner_->depth()];
  const Type& type = *frame.type;
  if (frame.nil || type.content == Content::empty || type.content == Content::elements) return {Kind::blank};
  if (type.content == Content::mixed) return {Kind::anything};
  return {unique_scopes_ != 0 || type.value->is_id() ? Kind::unique : Kind::typed, type.value};
}

bool Validator::end() {
  const std::size_t depth = scanner_->depth();
  if (skipped_depth_ != 0) {
    if (skipped_depth_ == depth) skipped_depth_ = 0;
    return true;
  }
  const Frame& frame = frames_[depth];
  const Type& type = *frame.type;
  const xml::Text& text = scanner_->text();
  if (type.content == Content::simple && !frame.nil) {
    const bool defaulted = text.raw.empty() && frame.element != nullptr && frame.element->default_value;
    if (!defaulted && !check_value(*type.value, text, nullptr)) return false;
  } else {
    if ((!text.blank || type.content == Content::empty || frame.nil) &&
        !check_between_children(frame, scanner_->element()))
      return false;
    const bool complete = frame.nil || (type.unordered ? (type.required_edges & ~frame.taken) == 0 ||
                                                             (frame.taken == 0 && frame.state->accepting)
                                                       : frame.state->accepting);
    if (!complete) return fail_incomplete(frame);
  }
  if (unique_scopes_ != 0 && frame.element != nullptr && !frame.element->uniques.empty()) --unique_scopes_;
  return depth > 1 || keys_.size() < 2 || check_keys();
}

void Validator::remember_keys(std::string_view value, const SimpleType& type, const xml::Attribute* attribute) {
  const xml::Element& current = scanner_->element();
  const auto remember = [&](std::size_t scope_offset, const Unique* rule) {
    keys_.push_back({scope_offset, rule, key_values_.size(), value.size(), current.begin});
    key_values_ += value;
  };
  if (type.is_id()) remember(0, nullptr);
  const std::size_t depth = scanner_->depth();
  if (depth == 1 || frames_[depth - 1].element == nullptr) return;
  for (const Unique& rule : frames_[depth - 1].element->uniques) {
    if (rule.child_ns == current.name.ns && rule.child == current.name.local &&
        rule.attribute == (attribute != nullptr ? attribute->name.qualified : "")) {
      remember(scanner_->path()[depth - 2].begin, &rule);
    }
  }
}

bool Validator::check_keys() {
  const auto identity = [this](const Key& key) {
    return std::tuple(key.scope_offset, key.rule, std::string_view(key_values_).substr(key.begin, key.size));
  };
  std::ranges::sort(keys_, {}, identity);
  const auto twin = std::ranges::adjacent_find(keys_, {}, identity);
  if (twin == keys_.end()) return true;
  const std::size_t offset = std::max(twin[0].offset, twin[1].offset);
  const Unique* rule = twin->rule;
  if (rule == nullptr) return fail(FaultKind::structure, offset, "this element's id is already used in the document");
  return fail(FaultKind::structure, offset,
              fmt::format("two {} elements have the same {}", grammar_->label(rule->child_ns, rule->child),
                          rule->attribute.empty() ? "value" : "attribute " + rule->attribute));
}

}  // namespace eppgate::schema
