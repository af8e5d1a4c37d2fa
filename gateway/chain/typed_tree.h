#pragma once

#include <map>
#include <string>
#include <vector>

#include "gateway/schema/grammar.h"
#include "gateway/xml/tree.h"

namespace eppgate::chain {

// A frame's elements as a registry reads them: by their types, whatever their spelling.
class TypedTree {
 public:
  // Both must outlive it.
  TypedTree(const schema::Grammar& grammar, const xml::Node& root);

  // The value of an element, or of one of its attributes: as it is written, or its default, and then in the usual
  // spellings of that. Empty for an attribute that is absent and has no default.
  [[nodiscard]] std::vector<std::string> spellings_of(const xml::Node& node, const std::string& attribute = {}) const;
  // One spelling that all those of the same value have in common. An attribute must be present.
  [[nodiscard]] std::string value_of(const xml::Node& node, const std::string& attribute = {}) const;
  // Whether an attribute that is present says no more than its absence would.
  [[nodiscard]] bool has_default_value(const xml::Node& node, const std::string& attribute) const;
  [[nodiscard]] bool needs_children(const xml::Node& node) const;

 private:
  void add(const xml::Node& node, const schema::Type* parent);
  [[nodiscard]] const schema::Element* declaration_of(const xml::Node& node) const;
  [[nodiscard]] bool holds_dns_name(const xml::Node& node) const;

  const schema::Grammar& grammar_;
  std::map<const xml::Node*, const schema::Element*> declarations_;
};

}  // namespace eppgate::chain
