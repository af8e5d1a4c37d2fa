#include "gateway/epp/time.h"

#include <charconv>

#include <fmt/core.h>

#include "gateway/schema/lexical.h"

namespace eppgate::epp {

using namespace std::chrono;

std::string format_time(Timestamp time) {
  const sys_days midnight = floor<days>(time);
  const year_month_day date(midnight);
  const hh_mm_ss clock(time - midnight);
  return fmt::format("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:03}Z", static_cast<int>(date.year()),
                     static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()), clock.hours().count(),
                     clock.minutes().count(), clock.seconds().count(), clock.subseconds().count());
}

std::optional<Timestamp> parse_time(std::string_view text) {
  if (!schema::has_syntax(text, schema::Syntax::date_time) || text[4] != '-') return {};
  const auto number = [text](std::size_t at, std::size_t digits) {
    int value = 0;
    std::from_chars(text.data() + at, text.data() + at + digits, value);
    return value;
  };
  double second = 0;
  const char* zone = std::from_chars(text.data() + 17, text.end(), second, std::chars_format::fixed).ptr;
  Timestamp time = sys_days(year(number(0, 4)) / number(5, 2) / number(8, 2)) + hours(number(11, 2)) +
                   minutes(number(14, 2)) + round<milliseconds>(duration<double>(second));
  if (zone != text.end() && *zone != 'Z') {
    time -= (*zone == '-' ? -1 : 1) * (hours(number(text.size() - 5, 2)) + minutes(number(text.size() - 2, 2)));
  }
  return time;
}

}  // namespace eppgate::epp
