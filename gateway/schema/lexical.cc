#include "gateway/schema/lexical.h"

#include <algorithm>
#include <cstdlib>
#include <string>

#include "gateway/schema/calendar.h"
#include "gateway/schema/cursor.h"
#include "gateway/xml/characters.h"
#include "gateway/xml/uri.h"

namespace eppgate::schema {
namespace {

using xml::is_digit;

bool is_floating_number(std::string_view value) {
  if (xml::is_among(value, {"INF", "-INF", "NaN"})) return true;
  const std::size_t exponent = value.find_first_of("eE");
  return read_decimal(value.substr(0, exponent)) &&
         (exponent == std::string_view::npos || has_syntax(value.substr(exponent + 1), Syntax::integer));
}

double floating_number(std::string_view value, Syntax syntax) {
  const std::string text(value);
  return syntax == Syntax::single_float ? std::strtof(text.c_str(), nullptr) : std::strtod(text.c_str(), nullptr);
}

bool is_language(std::string_view value) {
  bool first = true;
  std::size_t run = 0;
  for (const char c : value) {
    if (c == '-' && run > 0) {
      first = false;
      run = 0;
    } else if (!(xml::is_letter(c) || (!first && is_digit(c))) || ++run > 8) {
      return false;
    }
  }
  return run > 0;
}

bool is_name(std::string_view value, Syntax syntax) {
  if (value.empty()) return false;
  for (bool first = syntax != Syntax::name_token; !value.empty(); first = false) {
    const xml::CodePoint code = xml::first_code_point(value);
    const bool colon = code.value == ':' && syntax != Syntax::local_name;
    if (!colon && !(first ? xml::is_name_start(code.value) : xml::is_name_char(code.value))) return false;
    value.remove_prefix(code.bytes);
  }
  return true;
}

bool is_base64(std::string_view value) {
  std::size_t symbols = 0;
  std::size_t padding = 0;
  char last = 0;
  for (const char c : value) {
    if (c == '=') {
      ++padding;
    } else if (c != ' ') {
      if (padding > 0 || !(xml::is_letter(c) || is_digit(c) || c == '+' || c == '/')) return false;
      ++symbols;
      last = c;
    }
  }
  // Before padding, the bits that belong to no byte must be zero.
  const std::string_view may_be_last = padding == 1 ? "AEIMQUYcgkosw048" : "AQgw";
  return (symbols + padding) % 4 == 0 && padding <= 2 &&
         (padding == 0 || may_be_last.find(last) != std::string_view::npos);
}

}  // namespace

bool has_syntax(std::string_view value, Syntax syntax) {
  Cursor in(value);
  switch (syntax) {
    case Syntax::string:
      return true;
    case Syntax::language:
      return is_language(value);
    case Syntax::name_token:
    case Syntax::name:
    case Syntax::local_name:
      return is_name(value, syntax);
    case Syntax::uri:
      return xml::is_any_uri(value);
    case Syntax::boolean:
      return value == "1" || value == "0" || value == "true" || value == "false";
    case Syntax::decimal:
      return read_decimal(value).has_value();
    case Syntax::integer:
      if (!in.take('-')) in.take('+');
      [[fallthrough]];
    case Syntax::digits:
      return !in.digits().empty() && in.done();
    case Syntax::single_float:
    case Syntax::double_float:
      return is_floating_number(value);
    case Syntax::hex:
      return value.size() % 2 == 0 && std::ranges::all_of(value, xml::is_hex_digit);
    case Syntax::base64:
      return is_base64(value);
    default:
      return has_calendar_syntax(value, syntax);
  }
}

std::partial_ordering order_of(std::string_view a, std::string_view b, Syntax syntax) {
  if (a == b) return std::partial_ordering::equivalent;
  if (is_numeric(syntax))
    return compare(read_decimal(a).value_or(Decimal{}), read_decimal(b).value_or(Decimal{})) <=> 0;
  if (is_calendar(syntax)) return calendar_order(a, b, syntax);
  if (is_ordered(syntax)) return floating_number(a, syntax) <=> floating_number(b, syntax);
  const bool is_equal = !is_textual(syntax) && usual_spellings(a, syntax) == usual_spellings(b, syntax);
  return is_equal ? std::partial_ordering::equivalent : std::partial_ordering::unordered;
}

std::vector<std::string> in_both_cases(std::string_view ascii) {
  std::vector<std::string> cases(2);
  for (const char c : ascii) {
    cases[0] += xml::is_letter(c) ? static_cast<char>(c & ~0x20) : c;
    cases[1] += xml::to_lower(c);
  }
  return cases;
}

std::vector<std::string> usual_spellings(std::string_view value, Syntax syntax) {
  std::string text(value);
  if (syntax == Syntax::boolean)
    return value == "1" || value == "true" ? std::vector<std::string>{"true", "1"}
                                           : std::vector<std::string>{"false", "0"};
  if (syntax == Syntax::base64) std::erase(text, ' ');
  if (syntax == Syntax::hex || syntax == Syntax::language) return in_both_cases(value);
  if (!is_numeric(syntax)) return {text};
  const Decimal number = read_decimal(value).value_or(Decimal{});
  const std::string whole = (number.negative ? "-" : "") + std::string(number.whole.empty() ? "0" : number.whole);
  std::string fraction(number.fraction);
  std::vector<std::string> spellings{fraction.empty() ? whole : whole + '.' + fraction};
  while (syntax == Syntax::decimal && fraction.size() < 2) spellings.push_back(whole + '.' + (fraction += '0'));
  return spellings;
}

std::string_view describe(Syntax syntax) {
  switch (syntax) {
    case Syntax::string:
      return "text";
    case Syntax::language:
      return "a language tag such as en";
    case Syntax::name_token:
    case Syntax::name:
    case Syntax::local_name:
      return "an XML name";
    case Syntax::uri:
      return "a URI";
    case Syntax::boolean:
      return "true, false, 1 or 0";
    case Syntax::decimal:
      return "a decimal number";
    case Syntax::integer:
      return "a whole number";
    case Syntax::digits:
      return "a whole number without a sign";
    case Syntax::single_float:
    case Syntax::double_float:
      return "a number such as 1.5 or 2E3";
    case Syntax::year_month:
      return "a year and month such as 2030-01";
    case Syntax::year:
      return "a year such as 2030";
    case Syntax::month:
      return "a month such as --01";
    case Syntax::day:
      return "a day such as ---31";
    case Syntax::date:
      return "a date such as 2030-01-31";
    case Syntax::date_time:
      return "a date and time such as 2030-01-31T12:00:00Z";
    case Syntax::time:
      return "a time such as 12:00:00Z";
    case Syntax::month_day:
      return "a month and day such as --01-31";
    case Syntax::duration:
      return "a duration such as P5D";
    case Syntax::hex:
      return "pairs of hexadecimal digits";
    case Syntax::base64:
      return "base64";
  }
  return {};
}

std::size_t length_of(std::string_view value, Syntax syntax) {
  if (syntax == Syntax::hex) return value.size() / 2;
  if (syntax != Syntax::base64) return xml::count_code_points(value);
  return static_cast<std::size_t>(std::ranges::count_if(value, [](char c) { return c != ' ' && c != '='; })) * 3 / 4;
}

std::optional<Decimal> read_decimal(std::string_view value) {
  Cursor in(value);
  Decimal number;
  number.negative = in.take('-');
  if (!number.negative) in.take('+');
  number.whole = in.digits();
  if (in.take('.')) number.fraction = in.digits();
  if (!in.done() || (number.whole.empty() && number.fraction.empty())) return {};
  while (number.whole.starts_with('0')) number.whole.remove_prefix(1);
  while (number.fraction.ends_with('0')) number.fraction.remove_suffix(1);
  if (number.whole.empty() && number.fraction.empty()) number.negative = false;
  return number;
}

int compare(const Decimal& a, const Decimal& b) {
  const int sign = a.negative ? -1 : 1;
  if (a.negative != b.negative) return sign;
  if (a.whole.size() != b.whole.size()) return a.whole.size() < b.whole.size() ? -sign : sign;
  const int whole = a.whole.compare(b.whole);
  return sign * std::clamp(whole != 0 ? whole : a.fraction.compare(b.fraction), -1, 1);
}

}  // namespace eppgate::schema
