#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "gateway/schema/fault_reporter.h"
#include "gateway/schema/unique_values.h"

namespace eppgate::schema {

// Follows a scanner's events through a grammar, up to the first fault.
class Validator {
 public:
  // With `refuse_unknown`, a wildcard that demands a declaration refuses namespaces that have no grammar.
  void reset(const Grammar& grammar, const xml::Scanner& scanner, bool refuse_unknown);

  // Each returns false at a fault, after which only note_later_start may be called.
  bool start();
  bool end();
  void note_later_start() { faults_.note_later_start(); }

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

  [[nodiscard]] const Fault& fault() const { return faults_.fault(); }

 private:
  struct Frame {
    const Element* element = nullptr;  // none for an undeclared element under a lax wildcard
    const Type* type = nullptr;
    const State* state = nullptr;
    std::uint64_t taken = 0;  // edges of an unordered type
    bool nil = false;
  };

  const Edge* step(Frame& parent);
  bool enter_wildcard(const Wildcard& wildcard);
  bool enter(const Element* element);
  bool check_attributes(Frame& frame);
  bool check_instance_attributes(Frame& frame);
  bool check_other_attribute(const Type& type, const xml::Attribute& attribute);
  bool check_between_children(const Frame& frame, const xml::Element& owner);
  bool check_value(const SimpleType& type, const xml::Text& text, const xml::Attribute* attribute);
  void remember_if_unique(std::string_view value, const SimpleType& type, const xml::Attribute* attribute);
  bool check_unique_values();

  const Grammar* grammar_ = nullptr;
  const xml::Scanner* scanner_ = nullptr;
  bool refuse_unknown_ = false;
  std::size_t skipped_depth_ = 0;  // of the element whose content goes unchecked, or 0
  std::size_t unique_scopes_ = 0;
  std::array<Frame, xml::kMaxDepth + 1> frames_;  // by depth
  std::string scratch_;
  UniqueValues unique_values_;
  FaultReporter faults_;
};

}  // namespace eppgate::schema
