#pragma once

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

// Works out and words what is wrong at the scanner's position. A valid document only resets it.
class FaultReporter {
 public:
  void reset(const Grammar& grammar, const xml::Scanner& scanner) {
    grammar_ = &grammar;
    scanner_ = &scanner;
    overdue_depth_ = 0;
  }

  // Each keeps the fault and returns false. `state` is how far an element's children have come through its `type`, and
  // `taken` has the edges of an unordered type that they have used.
  bool fail(FaultKind kind, std::size_t offset, std::string message);
  // `state` is null if the parent may hold no elements.
  bool fail_unexpected(const Type& parent, const State* state, std::uint64_t taken);
  bool fail_incomplete(const Type& type, const State& state, std::uint64_t taken);
  bool fail_missing_attribute(const Type& type);
  bool fail_value(const SimpleType& type, Violation violation, std::string_view value, const xml::Attribute* attribute);
  // `rule` is null for an xs:ID.
  bool fail_duplicate(const Unique* rule, std::size_t offset);

  // Tells an element that is missing from one that merely comes too late.
  void note_later_start();

  [[nodiscard]] const Fault& fault() const { return fault_; }
  // An element's name as messages give it.
  [[nodiscard]] std::string label(const xml::Name& name) const;

 private:
  [[nodiscard]] std::string list(const std::vector<const Edge*>& edges) const;

  const Grammar* grammar_ = nullptr;
  const xml::Scanner* scanner_ = nullptr;
  Fault fault_;
  std::vector<const Edge*> overdue_;  // what should have come before the element at fault
  std::size_t overdue_depth_ = 0;
};

}  // namespace eppgate::schema
