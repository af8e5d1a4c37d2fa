#include "gateway/schema/validator.h"

#include <algorithm>

#include <fmt/core.h>

namespace eppgate::schema {

void Validator::reset(const Grammar& grammar, const xml::Scanner& scanner, bool refuse_unknown) {
  grammar_ = &grammar;
  scanner_ = &scanner;
  refuse_unknown_ = refuse_unknown;
  skipped_depth_ = unique_scopes_ = 0;
  unique_values_.clear();
  faults_.reset(grammar, scanner);
}

bool Validator::start() {
  if (skipped_depth_ != 0) return true;
  const std::size_t depth = scanner_->depth();
  if (depth == 1) {
    static const Wildcard root;
    return enter_wildcard(root);
  }
  Frame& parent = frames_[depth - 1];
  if (parent.state == nullptr) return faults_.fail_unexpected(*parent.type, parent.state, parent.taken);
  if (!scanner_->text().blank && !check_between_children(parent, scanner_->path()[depth - 2])) return false;
  const Edge* edge = step(parent);
  if (edge == nullptr) return faults_.fail_unexpected(*parent.type, parent.state, parent.taken);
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
      return faults_.fail(FaultKind::structure, current.begin,
                          fmt::format("{} is not an element that may stand here", faults_.label(name)));
    }
    if (refuse_unknown_) {
      return faults_.fail(FaultKind::unknown_namespace, current.begin,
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
    return faults_.fail(FaultKind::structure, scanner_->element().begin,
                        faults_.label(scanner_->element().name) + " is abstract and cannot be used");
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
  return required == type.required_attributes || faults_.fail_missing_attribute(type);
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
        return faults_.fail(FaultKind::structure, current.begin,
                            faults_.label(current.name) + " does not take this xsi:nil");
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
      return faults_.fail(FaultKind::structure, current.begin,
                          "xsi:type must name a type derived from that of " + faults_.label(current.name));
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
  return faults_.fail(FaultKind::structure, scanner_->offset_of(name.qualified),
                      fmt::format("{} has no attribute {}", faults_.label(scanner_->element().name), name.qualified));
}

bool Validator::check_between_children(const Frame& frame, const xml::Element& owner) {
  if (frame.type->content == Content::mixed && !frame.nil) return true;
  const bool must_be_empty = frame.type->content == Content::empty || frame.nil;
  const xml::Text& text = scanner_->text();
  if (xml::value_of(text, must_be_empty ? xml::Spacing::preserve : xml::Spacing::collapse, scratch_).empty())
    return true;
  const std::size_t indent = std::min(text.raw.find_first_not_of(" \t\r\n"), text.raw.size());
  return faults_.fail(
      FaultKind::structure, scanner_->offset_of(text.raw) + indent,
      faults_.label(owner.name) + (must_be_empty ? " must be empty" : " holds elements only, not text"));
}

inline bool Validator::check_value(const SimpleType& type, const xml::Text& text, const xml::Attribute* attribute) {
  const std::string_view value = xml::value_of(text, type.spacing(), scratch_);
  const Violation violation = type.check(value);
  if (violation == Violation::none) {
    if (unique_scopes_ != 0 || type.is_id()) remember_if_unique(value, type, attribute);
    return true;
  }
  return faults_.fail_value(type, violation, value, attribute);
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
    if (!complete) return faults_.fail_incomplete(type, *frame.state, frame.taken);
  }
  if (unique_scopes_ != 0 && frame.element != nullptr && !frame.element->uniques.empty()) --unique_scopes_;
  return depth > 1 || unique_values_.size() < 2 || check_unique_values();
}

void Validator::remember_if_unique(std::string_view value, const SimpleType& type, const xml::Attribute* attribute) {
  const xml::Element& current = scanner_->element();
  if (type.is_id()) unique_values_.add(0, nullptr, value, current.begin);
  const std::size_t depth = scanner_->depth();
  if (depth == 1 || frames_[depth - 1].element == nullptr) return;
  for (const Unique& rule : frames_[depth - 1].element->uniques) {
    if (rule.child_ns == current.name.ns && rule.child == current.name.local &&
        rule.attribute == (attribute != nullptr ? attribute->name.qualified : "")) {
      unique_values_.add(scanner_->path()[depth - 2].begin, &rule, value, current.begin);
    }
  }
}

bool Validator::check_unique_values() {
  const auto duplicate = unique_values_.find_duplicate();
  return !duplicate || faults_.fail_duplicate(duplicate->rule, duplicate->offset);
}

}  // namespace eppgate::schema
