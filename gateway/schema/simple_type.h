#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "gateway/schema/lexical.h"
#include "gateway/schema/model.h"
#include "gateway/schema/pattern.h"
#include "gateway/xml/text.h"

namespace eppgate::schema {

enum class Violation : std::uint8_t { none, syntax, length, range, digits, enumeration, pattern };

// A value space: a built-in type with every restriction on the way to it folded in.
class SimpleType {
 public:
  // Empty unless XML Schema has a type of this name that we support.
  static std::optional<SimpleType> built_in(std::string_view name);
  // The parts must outlive the result.
  static SimpleType list_of(const SimpleType& item);
  static SimpleType union_of(std::vector<const SimpleType*> members);
  // Throws LoadError for a facet that is malformed or does not apply.
  [[nodiscard]] SimpleType restricted(const std::vector<Facet>& facets) const;

  // `value` has had spacing() applied.
  [[nodiscard]] Violation check(std::string_view value) const {
    // A character takes one to four bytes, so most lengths are settled without counting.
    if (only_length_ && value.size() <= max_length_ && value.size() >= 4 * min_length_) return Violation::none;
    return check_fully(value);
  }
  // Completes "must ...".
  [[nodiscard]] std::string requirement(Violation violation, std::string_view value) const;
  // See usual_spellings.
  [[nodiscard]] std::vector<std::string> spellings_of(std::string_view value) const;
  [[nodiscard]] xml::Spacing spacing() const { return spacing_; }
  [[nodiscard]] bool is_id() const { return is_id_; }

 private:
  struct Bound {
    std::string value;  // empty: unbounded
    bool exclusive = false;
  };

  void apply(const Facet& facet);
  [[nodiscard]] bool is_atomic() const { return item_ == nullptr && members_.empty(); }
  [[nodiscard]] Violation check_fully(std::string_view value) const;
  [[nodiscard]] Violation check_parts(std::string_view value) const;
  [[nodiscard]] Violation check_range(std::string_view value) const;
  // Of a union; null if none takes it.
  [[nodiscard]] const SimpleType* member_for(std::string_view value) const;
  [[nodiscard]] bool is_same_value(std::string_view a, std::string_view b) const;
  [[nodiscard]] bool is_listed(std::string_view value) const;
  [[nodiscard]] std::size_t length(std::string_view value) const;
  [[nodiscard]] std::string length_requirement() const;
  [[nodiscard]] std::string range_requirement() const;

  bool only_length_ = false;
  bool is_id_ = false;
  Syntax syntax_ = Syntax::string;
  xml::Spacing spacing_ = xml::Spacing::collapse;
  std::size_t min_length_ = 0;
  std::size_t max_length_ = kUnbounded;
  std::size_t total_digits_ = kUnbounded;
  std::size_t fraction_digits_ = kUnbounded;
  Bound min_;
  Bound max_;
  std::vector<std::string> choices_;
  std::vector<Pattern> patterns_;  // all must match
  const SimpleType* item_ = nullptr;
  std::vector<const SimpleType*> members_;
};

// Reads a count in a schema, such as a length or maxOccurs. Throws LoadError.
std::uint32_t read_count(const std::string& text, const Origin& origin);

}  // namespace eppgate::schema
