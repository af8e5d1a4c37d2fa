#include "gateway/schema/lexical.h"

#include <algorithm>
#include <array>

#include "gateway/xml/characters.h"
#include "gateway/xml/uri.h"

namespace eppgate::schema {
namespace {

using xml::is_digit;

class Cursor {
 public:
  explicit Cursor(std::string_view text) : rest_(text) {}

  [[nodiscard]] bool done() const { return rest_.empty(); }

  bool take(char c) {
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  std::string_view digits() {
    const std::string_view run(rest_.begin(), std::ranges::find_if_not(rest_, is_digit));
    rest_.remove_prefix(run.size());
    return run;
  }

  // -1 unless exactly two digits come next.
  int two_digits() {
    const std::string_view run = digits();
    return run.size() == 2 ? (run[0] - '0') * 10 + (run[1] - '0') : -1;
  }

 private:
  std::string_view rest_;
};

bool is_zero(std::string_view digits) { return digits.find_first_not_of('0') == std::string_view::npos; }

bool take_month_and_day(Cursor& in, bool leap_year) {
  static constexpr std::array kDays{31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  const int month = in.two_digits();
  if (month < 1 || month > 12 || !in.take('-')) return false;
  const int day = in.two_digits();
  return day >= 1 && day <= kDays[static_cast<std::size_t>(month - 1)] + (month == 2 && leap_year ? 1 : 0);
}

bool take_date(Cursor& in) {
  in.take('-');
  const std::string_view year = in.digits();
  if (year.size() < 4 || (year.size() > 4 && year[0] == '0') || is_zero(year) || !in.take('-')) return false;
  int last_four = 0;
  for (const char c : year.substr(year.size() - 4)) last_four = last_four * 10 + (c - '0');
  return take_month_and_day(in, last_four % 4 == 0 && (last_four % 100 != 0 || last_four % 400 == 0));
}

bool take_time(Cursor& in) {
  const int hour = in.two_digits();
  const int minute = in.take(':') ? in.two_digits() : -1;
  const int second = in.take(':') ? in.two_digits() : -1;
  const std::string_view fraction = in.take('.') ? in.digits() : "0";
  if (hour < 0 || minute < 0 || second < 0 || fraction.empty()) return false;
  if (hour == 24) return minute == 0 && second == 0 && is_zero(fraction);
  return hour < 24 && minute < 60 && second < 60;
}

bool ends_with_zone(Cursor& in) {
  if (in.done() || in.take('Z')) return in.done();
  if (!in.take('+') && !in.take('-')) return false;
  const int hour = in.two_digits();
  const int minute = in.take(':') ? in.two_digits() : -1;
  return hour >= 0 && minute >= 0 && minute < 60 && hour * 60 + minute <= 14 * 60 && in.done();
}

// Takes number-and-letter pairs whose letters follow the order of `units`; says whether there was one.
bool take_units(Cursor& in, std::string_view units) {
  bool any = false;
  for (const char unit : units) {
    Cursor ahead = in;
    bool number = !ahead.digits().empty();
    if (unit == 'S' && ahead.take('.')) number = !ahead.digits().empty() || number;
    if (number && ahead.take(unit)) {
      in = ahead;
      any = true;
    }
  }
  return any;
}

bool is_duration(Cursor& in) {
  in.take('-');
  if (!in.take('P')) return false;
  const bool has_days = take_units(in, "YMD");
  return (in.take('T') ? take_units(in, "HMS") : has_days) && in.done();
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
    case Syntax::date:
      return take_date(in) && ends_with_zone(in);
    case Syntax::date_time:
      return take_date(in) && in.take('T') && take_time(in) && ends_with_zone(in);
    case Syntax::time:
      return take_time(in) && ends_with_zone(in);
    case Syntax::month_day:
      return in.take('-') && in.take('-') && take_month_and_day(in, true) && ends_with_zone(in);
    case Syntax::duration:
      return is_duration(in);
    case Syntax::hex:
      return value.size() % 2 == 0 && std::ranges::all_of(value, xml::is_hex_digit);
    case Syntax::base64:
      return is_base64(value);
  }
  return false;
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
