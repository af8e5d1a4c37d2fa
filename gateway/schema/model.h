#pragma once

// Schemas as they were written, in either notation, before references are resolved.

#include <cstdint>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::schema {

inline constexpr std::string_view kXsdUri = "http://www.w3.org/2001/XMLSchema";
inline constexpr std::uint32_t kUnbounded = UINT32_MAX;

struct Origin {
  std::string file;
  std::size_t line = 1;
  std::size_t column = 1;
  bool built_in = false;
};

// Reads FILE:LINE:COL: what.
class LoadError : public std::runtime_error {
 public:
  LoadError(const Origin& origin, const std::string& what)
      : std::runtime_error(origin.file + ':' + std::to_string(origin.line) + ':' + std::to_string(origin.column) +
                           ": " + what) {}
};

struct QName {
  std::string uri;
  std::string local;

  [[nodiscard]] bool empty() const { return local.empty(); }
  auto operator<=>(const QName&) const = default;
};

inline QName xsd_name(std::string_view local) { return {std::string(kXsdUri), std::string(local)}; }

enum class Processing : std::uint8_t { strict, lax, skip };

struct WildcardSource {
  bool negated = true;  // then anything but `uris` matches
  std::vector<std::string> uris;
  Processing processing = Processing::strict;
};

// No two `child` elements may have the same `attribute`, or the same text if that is empty.
struct UniqueSource {
  QName child;
  std::string attribute;
};

struct ElementSource {
  Origin origin;
  QName name;
  QName type;  // empty: that of the substitution group's head, or anything
  QName substitutes;
  bool abstract = false;
  bool nillable = false;
  std::optional<std::string> default_value;
  std::vector<UniqueSource> uniques;
};

struct Particle {
  enum class Kind : std::uint8_t { sequence, choice, all, element, element_reference, group_reference, wildcard };

  Kind kind = Kind::sequence;
  Origin origin;
  std::uint32_t min = 1;
  std::uint32_t max = 1;
  std::vector<Particle> children;
  ElementSource element;
  QName reference;
  WildcardSource wildcard;
};

struct AttributeSource {
  Origin origin;
  QName name;
  QName type;  // empty: a reference to the global attribute of this name
  bool required = false;
  bool prohibited = false;
  std::optional<std::string> default_value;
};

struct AttributeSet {
  Origin origin;
  std::vector<AttributeSource> attributes;
  std::vector<QName> groups;
  std::optional<WildcardSource> wildcard;
};

struct Facet {
  std::string name;  // as XML Schema spells it
  std::string value;
  Origin origin;
};

struct TypeSource {
  enum class Kind : std::uint8_t { restriction, list, union_of, complex_restriction, complex_extension };

  Kind kind = Kind::complex_restriction;
  Origin origin;
  QName base = xsd_name("anyType");  // of a list, its item type
  std::vector<QName> members;
  std::vector<Facet> facets;
  bool mixed = false;
  Particle content;
  AttributeSet attributes;
};

// The definitions of one namespace.
struct Module {
  std::string prefix;  // for messages
  std::map<std::string, TypeSource> types;
  std::map<std::string, ElementSource> elements;
  std::map<std::string, Particle> groups;
  std::map<std::string, AttributeSource> attributes;
  std::map<std::string, AttributeSet> attribute_groups;

  // Gives an inline type a name that no schema can spell.
  std::string add_anonymous(TypeSource type) {
    std::string name = '#' + std::to_string(types.size());
    types.emplace(name, std::move(type));
    return name;
  }
};

using Model = std::map<std::string, Module>;  // by namespace

}  // namespace eppgate::schema
