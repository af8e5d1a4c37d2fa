#pragma once

// The spellings of XML Schema's built-in types. Values arrive with blank space already collapsed.

#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace eppgate::schema {

enum class Syntax : std::uint8_t {
  string,
  language,
  name_token,
  name,
  local_name,
  uri,
  boolean,
  decimal,
  integer,
  digits,
  single_float,
  double_float,
  date,
  date_time,
  time,
  year_month,
  year,
  month_day,
  month,
  day,
  duration,
  hex,
  base64,
};

constexpr bool is_numeric(Syntax syntax) { return syntax >= Syntax::decimal && syntax <= Syntax::digits; }
constexpr bool is_calendar(Syntax syntax) { return syntax >= Syntax::date && syntax <= Syntax::duration; }
constexpr bool is_ordered(Syntax syntax) { return syntax >= Syntax::decimal && syntax <= Syntax::duration; }
constexpr bool is_textual(Syntax syntax) { return syntax <= Syntax::uri; }
constexpr bool is_binary(Syntax syntax) { return syntax >= Syntax::hex; }

bool has_syntax(std::string_view value, Syntax syntax);
// Of two values that have the syntax. Unless that is_ordered, they are equivalent or unordered.
std::partial_ordering order_of(std::string_view a, std::string_view b, Syntax syntax);
// The same for all spellings of a number, a boolean or binary data: 9 for +09; true and 1; 0.5 and 0.50 for .5.
std::vector<std::string> usual_spellings(std::string_view value, Syntax syntax);
// Upper case first.
std::vector<std::string> in_both_cases(std::string_view ascii);
// Completes "must be ...".
std::string_view describe(Syntax syntax);
// What the length facets count: bytes of binary data, otherwise characters.
std::size_t length_of(std::string_view value, Syntax syntax);

// A number of any size, without leading or trailing zeros.
struct Decimal {
  bool negative = false;
  std::string_view whole;
  std::string_view fraction;
};

std::optional<Decimal> read_decimal(std::string_view value);
// Negative, zero or positive, as `a` is below, at or above `b`.
int compare(const Decimal& a, const Decimal& b);

}  // namespace eppgate::schema
