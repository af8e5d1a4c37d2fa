#pragma once

// The tables that the validator walks. They point into one another, so a grammar never moves.

#include <algorithm>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "gateway/schema/model.h"
#include "gateway/schema/simple_type.h"
#include "gateway/xml/namespaces.h"

namespace eppgate::schema {

struct Type;

struct Wildcard {
  bool negated = true;
  std::vector<xml::NamespaceId> namespaces;
  Processing processing = Processing::strict;

  [[nodiscard]] bool matches(xml::NamespaceId ns) const {
    return (std::ranges::find(namespaces, ns) != namespaces.end()) != negated;
  }
};

struct Unique {
  xml::NamespaceId child_ns = xml::kNoNamespace;
  std::string child;
  std::string attribute;  // empty: the child's text
};

struct Element {
  xml::NamespaceId ns = xml::kNoNamespace;
  std::string name;
  const Type* type = nullptr;
  bool abstract = false;
  bool nillable = false;
  std::optional<std::string> default_value;
  std::vector<Unique> uniques;
};

struct Attribute {
  xml::NamespaceId ns = xml::kNoNamespace;
  std::string name;
  const SimpleType* type = nullptr;
  bool required = false;
  std::optional<std::string> default_value;
};

struct State;

// Either `element` or `wildcard` is set.
struct Edge {
  std::string_view name;  // of `element`, kept here to spare a load
  xml::NamespaceId ns = xml::kNoNamespace;
  const Element* element = nullptr;
  const Wildcard* wildcard = nullptr;
  const State* next = nullptr;

  [[nodiscard]] bool matches(xml::NamespaceId candidate_ns, std::string_view candidate) const {
    return element != nullptr ? ns == candidate_ns && xml::same(name, candidate) : wildcard->matches(candidate_ns);
  }
};

// A state of the deterministic automaton over an element's children.
struct State {
  std::vector<Edge> edges;
  bool accepting = false;
};

enum class Content : std::uint8_t { empty, simple, elements, mixed };

struct Type {
  Content content = Content::empty;
  bool complex = true;
  bool unordered = false;            // xs:all: one state, each of whose edges is taken at most once
  std::uint64_t required_edges = 0;  // of an unordered type
  std::size_t required_attributes = 0;
  const SimpleType* value = nullptr;
  const State* start = nullptr;
  const Type* base = nullptr;
  std::vector<Attribute> attributes;
  const Wildcard* other_attributes = nullptr;
  std::vector<Edge> children;  // each that may stand anywhere in it
};

struct Namespace {
  bool defined = false;  // a schema describes it
  std::string prefix;
  std::vector<const Element*> elements;
  std::map<std::string, const Type*, std::less<>> types;
};

struct Grammar {
  Grammar() = default;
  Grammar(const Grammar&) = delete;
  Grammar& operator=(const Grammar&) = delete;

  [[nodiscard]] bool defines(xml::NamespaceId ns) const { return ns < namespaces.size() && namespaces[ns].defined; }

  [[nodiscard]] const Element* find_element(xml::NamespaceId ns, std::string_view name) const {
    if (!defines(ns)) return nullptr;
    for (const Element* element : namespaces[ns].elements) {
      if (xml::same(element->name, name)) return element;
    }
    return nullptr;
  }

  // A name as messages spell it, with the schema's own prefix.
  [[nodiscard]] std::string label(xml::NamespaceId ns, std::string_view name) const {
    const bool prefixed = defines(ns) && !namespaces[ns].prefix.empty();
    return (prefixed ? namespaces[ns].prefix + ':' : "") + std::string(name);
  }

  xml::NamespaceTable table;
  std::vector<Namespace> namespaces;  // by id
  const Type* any_type = nullptr;

  std::deque<SimpleType> simple_types;
  std::deque<Type> types;
  std::deque<Element> elements;
  std::deque<Wildcard> wildcards;
  std::deque<State> states;
};

}  // namespace eppgate::schema
