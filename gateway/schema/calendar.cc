#include "gateway/schema/calendar.h"

#include <array>
#include <optional>
#include <tuple>

#include "gateway/schema/cursor.h"

namespace eppgate::schema {
namespace {

constexpr std::int64_t kSecondsPerDay = 86400;
constexpr std::int64_t kWidestZone = 14 * 3600;

// What a type leaves out is that of a leap year's longest month.
struct Instant {
  std::int64_t year = 1972;
  int month = 12;
  int day = 1;
  std::int64_t second = 0;  // of the day
  std::string_view fraction;
  std::optional<std::int64_t> zone;
};

struct Span {
  std::int64_t months = 0;
  long double seconds = 0;
};

// Numbers too large for any date count as equal.
std::int64_t number_in(std::string_view digits) {
  constexpr std::int64_t kLargest = 100'000'000'000;
  std::int64_t number = 0;
  for (const char c : digits) number = std::min(number * 10 + (c - '0'), kLargest);
  return number;
}

bool is_leap(std::int64_t year) { return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0); }

int days_in(int month, bool is_leap_year) {
  static constexpr std::array kDays{31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  return kDays[static_cast<std::size_t>(month - 1)] + (month == 2 && is_leap_year ? 1 : 0);
}

std::int64_t floor_quotient(std::int64_t a, std::int64_t b) { return a / b - (a % b < 0 ? 1 : 0); }

std::int64_t days_before(std::int64_t year, int month) {
  const std::int64_t past = year - 1;
  std::int64_t days = past * 365 + floor_quotient(past, 4) - floor_quotient(past, 100) + floor_quotient(past, 400);
  for (int each = 1; each < month; ++each) days += days_in(each, is_leap(year));
  return days;
}

bool take_year(Cursor& in, Instant& instant) {
  const bool is_negative = in.take('-');
  const std::string_view year = in.digits();
  if (year.size() < 4 || (year.size() > 4 && year[0] == '0')) return false;
  instant.year = is_negative ? -number_in(year) : number_in(year);
  return instant.year != 0;
}

bool take_month(Cursor& in, Instant& instant) {
  instant.month = in.take('-') ? in.two_digits() : -1;
  return instant.month >= 1 && instant.month <= 12;
}

bool take_day(Cursor& in, Instant& instant) {
  instant.day = in.take('-') ? in.two_digits() : -1;
  return instant.day >= 1 && instant.day <= days_in(instant.month, is_leap(instant.year));
}

bool take_time(Cursor& in, Instant& instant) {
  const int hour = in.two_digits();
  const int minute = in.take(':') ? in.two_digits() : -1;
  const int second = in.take(':') ? in.two_digits() : -1;
  instant.fraction = in.take('.') ? in.digits() : "0";
  if (hour < 0 || minute < 0 || second < 0 || instant.fraction.empty()) return false;
  while (instant.fraction.ends_with('0')) instant.fraction.remove_suffix(1);
  instant.second = (hour * 60 + minute) * 60 + second;
  if (hour == 24) return instant.second == kSecondsPerDay && instant.fraction.empty();
  return hour < 24 && minute < 60 && second < 60;
}

bool ends_with_zone(Cursor& in, Instant& instant) {
  if (in.done()) return true;
  instant.zone = 0;
  if (in.take('Z')) return in.done();
  const bool is_behind = in.take('-');
  if (!is_behind && !in.take('+')) return false;
  const int hour = in.two_digits();
  const int minute = in.take(':') ? in.two_digits() : -1;
  const std::int64_t seconds = (hour * 60 + minute) * 60;
  instant.zone = is_behind ? -seconds : seconds;
  return hour >= 0 && minute >= 0 && minute < 60 && seconds <= kWidestZone && in.done();
}

bool take_fields(Cursor& in, Instant& instant, Syntax syntax) {
  switch (syntax) {
    case Syntax::date_time:
      return take_fields(in, instant, Syntax::date) && in.take('T') && take_time(in, instant);
    case Syntax::date:
      return take_year(in, instant) && take_month(in, instant) && take_day(in, instant);
    case Syntax::year_month:
      return take_year(in, instant) && take_month(in, instant);
    case Syntax::year:
      return take_year(in, instant);
    case Syntax::month_day:
      return in.take('-') && take_month(in, instant) && take_day(in, instant);
    case Syntax::month:
      return in.take('-') && take_month(in, instant);
    case Syntax::day:
      return in.take('-') && in.take('-') && take_day(in, instant);
    default:
      return take_time(in, instant);
  }
}

std::optional<Instant> read_instant(std::string_view value, Syntax syntax) {
  Cursor in(value);
  Instant instant;
  if (!take_fields(in, instant, syntax) || !ends_with_zone(in, instant)) return {};
  if (syntax == Syntax::time) instant.second %= kSecondsPerDay;
  return instant;
}

// Takes a number and its unit, if they come next.
std::optional<long double> take_amount(Cursor& in, char unit) {
  Cursor ahead = in;
  const std::string_view whole = ahead.digits();
  const std::string_view fraction = unit == 'S' && ahead.take('.') ? ahead.digits() : "";
  if ((whole.empty() && fraction.empty()) || !ahead.take(unit)) return {};
  in = ahead;
  long double part = 0;
  for (auto digit = fraction.rbegin(); digit != fraction.rend(); ++digit) part = (part + (*digit - '0')) / 10;
  return static_cast<long double>(number_in(whole)) + part;
}

std::optional<Span> read_span(std::string_view value) {
  Cursor in(value);
  const int sign = in.take('-') ? -1 : 1;
  if (!in.take('P')) return {};
  bool has_amount = false;
  const auto amount = [&](char unit) {
    const auto taken = take_amount(in, unit);
    has_amount = has_amount || taken.has_value();
    return sign * taken.value_or(0);
  };
  Span span{.months = 12 * static_cast<std::int64_t>(amount('Y'))};
  span.months += static_cast<std::int64_t>(amount('M'));
  span.seconds = amount('D') * kSecondsPerDay;
  if (in.take('T')) {
    has_amount = false;
    for (const auto& [unit, seconds] : {std::pair('H', 3600), {'M', 60}, {'S', 1}})
      span.seconds += amount(unit) * seconds;
  }
  return has_amount && in.done() ? std::optional(span) : std::nullopt;
}

// The specification names four first days of a month, from which months differ most.
std::partial_ordering order_of_spans(const Span& a, const Span& b) {
  std::optional<std::partial_ordering> order;
  for (const auto& [year, month] : {std::pair(1696, 9), {1697, 2}, {1903, 3}, {1903, 7}}) {
    const auto last_day = [start = year * 12 + month - 1](const Span& span) {
      const std::int64_t end_year = floor_quotient(start + span.months, 12);
      return days_before(end_year, static_cast<int>(start + span.months - end_year * 12) + 1);
    };
    const auto from_here =
        static_cast<long double>(last_day(a) - last_day(b)) * kSecondsPerDay <=> b.seconds - a.seconds;
    if (order && *order != from_here) return std::partial_ordering::unordered;
    order = from_here;
  }
  return *order;
}

std::partial_ordering order_of_instants(const Instant& a, const Instant& b) {
  const auto in_utc = [](const Instant& instant, std::int64_t usual_zone) {
    const std::int64_t day = days_before(instant.year, instant.month) + instant.day;
    return std::pair(day * kSecondsPerDay + instant.second - instant.zone.value_or(usual_zone), instant.fraction);
  };
  const auto in_the_east = in_utc(a, kWidestZone) <=> in_utc(b, kWidestZone);
  const auto in_the_west = in_utc(a, -kWidestZone) <=> in_utc(b, -kWidestZone);
  return in_the_east == in_the_west ? in_the_east : std::partial_ordering::unordered;
}

}  // namespace

bool has_calendar_syntax(std::string_view value, Syntax syntax) {
  return syntax == Syntax::duration ? read_span(value).has_value() : read_instant(value, syntax).has_value();
}

std::partial_ordering calendar_order(std::string_view a, std::string_view b, Syntax syntax) {
  if (syntax == Syntax::duration) return order_of_spans(read_span(a).value_or(Span{}), read_span(b).value_or(Span{}));
  return order_of_instants(read_instant(a, syntax).value_or(Instant{}), read_instant(b, syntax).value_or(Instant{}));
}

}  // namespace eppgate::schema
