#include "gateway/schema/declaration.h"

namespace eppgate::schema {

const Element* declaration_of(const Grammar& grammar, const Type* parent, std::string_view uri, std::string_view name) {
  const xml::NamespaceId ns = grammar.table.find(uri);
  if (parent == nullptr) return grammar.find_element(ns, name);
  for (const Edge& child : parent->children) {
    if (!child.matches(ns, name)) continue;
    if (child.element != nullptr) return child.element;
    if (const Element* global = grammar.find_element(ns, name)) return global;
  }
  return nullptr;
}

const Attribute* declaration_of(const Type& type, std::string_view attribute) {
  const auto found = std::ranges::find_if(
      type.attributes, [&](const Attribute& each) { return each.ns == xml::kNoNamespace && each.name == attribute; });
  return found == type.attributes.end() ? nullptr : &*found;
}

}  // namespace eppgate::schema
