#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "gateway/schema/grammar.h"
#include "gateway/xml/scanner.h"

namespace eppgate::schema {

enum class FaultKind : std::uint8_t {
  unexpected_element,
  unknown_namespace,
  missing,
  structure,
  value_range,
  value_syntax
};

struct Fault {
  FaultKind kind = FaultKind::structure;
  std::size_t offset = 0;
  std::string message;               // never quotes a value
  std::optional<std::string> value;  // the caller decides whether it may be shown
};

// Follows a scanner's events through a grammar, up to the first fault.
class Validator {
 public:
  // With `refuse_unknown`, a wildcard that demands a declaration refuses namespaces that have no grammar.
  void reset(const Grammar& grammar, const xml::Scanner& scanner, bool refuse_unknown);

  // Each returns false at a fault, after which only note_later_start may be called.
  bool start();
  bool end();
  // Tells an element that is missing from one that merely comes too late.
  void note_later_start();

  // What the text of an element without children is held to. Ask at its end tag, before end().
  struct TextRule {
    enum class Kind : std::uint8_t {
      anything,
      typed,
      blank,
      unique,  // it depends on other values
    };

    Kind kind;
    const SimpleType* type = nullptr;
  };
  [[nodiscard]] TextRule text_rule() const;

  [[nodiscard]] const Fault& fault() const { return fault_; }

 private:
  struct Frame {
    const Element* element = nullptr;  // none for an undeclared element under a lax wildcard
    const Type* type = nullptr;
    const State* state = nullptr;
    std::uint64_t taken = 0;  // edges of an unordered type
    bool nil = false;
  };

  // A value that must differ from the others of its scope.
  struct Key {
    std::size_t scope_offset = 0;
    const Unique* rule = nullptr;  // none for xs:ID
    std::size_t begin = 0;
    std::size_t size = 0;
    std::size_t offset = 0;
  };

  const Edge* step(Frame& parent);
  bool enter_wildcard(const Wildcard& wildcard);
  bool enter(const Element* element);
  bool check_attributes(Frame& frame);
  bool check_instance_attributes(Frame& frame);
  bool check_other_attribute(const Type& type, const xml::Attribute& attribute);
  bool check_between_children(const Frame& frame, const xml::Element& owner);
  bool check_value(const SimpleType& type, const xml::Text& text, const xml::Attribute* attribute);
  void remember_keys(std::string_view value, const SimpleType& type, const xml::Attribute* attribute);
  bool check_keys();

  bool fail(FaultKind kind, std::size_t offset, std::string message);
  bool fail_unexpected(const Frame& parent);
  bool fail_incomplete(const Frame& frame);
  bool fail_missing_attribute(const Type& type);
  bool fail_value(const SimpleType& type, Violation violation, std::string_view value, const xml::Attribute* attribute);
  [[nodiscard]] std::string label(const xml::Name& name) const;
  [[nodiscard]] std::string list(const std::vector<const Edge*>& edges) const;

  const Grammar* grammar_ = nullptr;
  const xml::Scanner* scanner_ = nullptr;
  bool refuse_unknown_ = false;
  std::size_t skipped_depth_ = 0;  // of the element whose content goes unchecked, or 0
  std::size_t unique_scopes_ = 0;
  std::array<Frame, xml::kMaxDepth + 1> frames_;  // by depth
  std::string scratch_;
  std::vector<Key> keys_;
  std::string key_values_;
  Fault fault_;
  std::vector<const Edge*> overdue_;  // what should have come before the element at fault
  std::size_t overdue_depth_ = 0;
};

}  // namespace eppgate::schema
