#include "gateway/schema/simple_type.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include <fmt/core.h>

namespace eppgate::schema {
namespace {

using xml::normalised;
using xml::Spacing;

struct BuiltIn {
  std::string_view name;
  Syntax syntax;
  std::string_view min = {};
  std::string_view max = {};
};

constexpr auto kBuiltIns = std::to_array<BuiltIn>({
    {"anySimpleType", Syntax::string},
    {"string", Syntax::string},
    {"normalizedString", Syntax::string},
    {"token", Syntax::string},
    {"language", Syntax::language},
    {"NMTOKEN", Syntax::name_token},
    {"Name", Syntax::name},
    {"NCName", Syntax::local_name},
    {"ID", Syntax::local_name},
    {"anyURI", Syntax::uri},
    {"boolean", Syntax::boolean},
    {"decimal", Syntax::decimal},
    {"integer", Syntax::integer},
    {"nonNegativeInteger", Syntax::integer, "0"},
    {"positiveInteger", Syntax::integer, "1"},
    {"nonPositiveInteger", Syntax::integer, "", "0"},
    {"negativeInteger", Syntax::integer, "", "-1"},
    {"long", Syntax::integer, "-9223372036854775808", "9223372036854775807"},
    {"int", Syntax::integer, "-2147483648", "2147483647"},
    {"short", Syntax::integer, "-32768", "32767"},
    {"byte", Syntax::integer, "-128", "127"},
    {"unsignedLong", Syntax::digits, "0", "18446744073709551615"},
    {"unsignedInt", Syntax::digits, "0", "4294967295"},
    {"unsignedShort", Syntax::digits, "0", "65535"},
    {"unsignedByte", Syntax::digits, "0", "255"},
    {"date", Syntax::date},
    {"dateTime", Syntax::date_time},
    {"time", Syntax::time},
    {"float", Syntax::single_float},
    {"double", Syntax::double_float},
    {"gYearMonth", Syntax::year_month},
    {"gYear", Syntax::year},
    {"gMonth", Syntax::month},
    {"gDay", Syntax::day},
    {"gMonthDay", Syntax::month_day},
    {"duration", Syntax::duration},
    {"hexBinary", Syntax::hex},
    {"base64Binary", Syntax::base64},
});

Decimal number(std::string_view checked) { return read_decimal(checked).value_or(Decimal{}); }

std::string_view take_word(std::string_view& list) {
  const std::string_view word = list.substr(0, list.find(' '));
  list.remove_prefix(std::min(word.size() + 1, list.size()));
  return word;
}

Spacing read_spacing(const Facet& facet) {
  if (facet.value == "preserve") return Spacing::preserve;
  if (facet.value == "replace") return Spacing::replace;
  if (facet.value == "collapse") return Spacing::collapse;
  throw LoadError(facet.origin, "whiteSpace must be preserve, replace or collapse");
}

}  // namespace

std::uint32_t read_count(const std::string& text, const Origin& origin) {
  const std::string digits = normalised(text, Spacing::collapse);
  std::uint32_t count = 0;
  const char* end = digits.data() + digits.size();
  const auto [stop, error] = std::from_chars(digits.data(), end, count);
  if (error != std::errc{} || stop != end) throw LoadError(origin, "expected a count, got '" + text + "'");
  return count;
}

std::optional<SimpleType> SimpleType::built_in(std::string_view name) {
  if (name == "NMTOKENS") {
    static const std::optional<SimpleType> item = built_in("NMTOKEN");
    return list_of(*item).restricted({{"minLength", "1"}});
  }
  const auto* found = std::ranges::find(kBuiltIns, name, &BuiltIn::name);
  if (found == kBuiltIns.end()) return {};
  SimpleType type;
  type.syntax_ = found->syntax;
  type.min_.value = found->min;
  type.max_.value = found->max;
  type.is_id_ = name == "ID";
  if (name == "string" || name == "anySimpleType") type.spacing_ = Spacing::preserve;
  if (name == "normalizedString") type.spacing_ = Spacing::replace;
  return type.restricted({});
}

SimpleType SimpleType::list_of(const SimpleType& item) {
  SimpleType type;
  type.item_ = &item;
  return type;
}

SimpleType SimpleType::union_of(std::vector<const SimpleType*> members) {
  SimpleType type;
  type.spacing_ = Spacing::preserve;  // each member applies its own
  type.members_ = std::move(members);
  return type;
}

SimpleType SimpleType::restricted(const std::vector<Facet>& facets) const {
  SimpleType type = *this;
  std::vector<std::string> choices;
  const Facet* first_pattern = nullptr;
  std::string alternatives;
  for (const Facet& facet : facets) {
    if (facet.name == "enumeration") {
      choices.push_back(normalised(facet.value, spacing_));
      if (!has_syntax(choices.back(), syntax_))
        throw LoadError(facet.origin, "an enumeration must list values of its base type");
    } else if (facet.name == "pattern") {
      alternatives += (first_pattern == nullptr ? "" : "|") + facet.value;
      if (first_pattern == nullptr) first_pattern = &facet;
    } else {
      type.apply(facet);
    }
  }
  if (first_pattern != nullptr) type.patterns_.emplace_back(alternatives, first_pattern->origin);
  if (!choices.empty()) type.choices_ = std::move(choices);

  type.only_length_ = is_atomic() && syntax_ == Syntax::string && type.choices_.empty() && type.patterns_.empty();
  return type;
}

void SimpleType::apply(const Facet& facet) {
  const std::string& name = facet.name;
  const bool has_length = members_.empty() && (is_textual(syntax_) || is_binary(syntax_));
  if (has_length && (name == "length" || name == "minLength" || name == "maxLength")) {
    if (name != "maxLength") min_length_ = read_count(facet.value, facet.origin);
    if (name != "minLength") max_length_ = read_count(facet.value, facet.origin);
  } else if (is_ordered(syntax_) && name.ends_with("clusive")) {
    Bound& bound = name.starts_with("min") ? min_ : max_;
    bound = {normalised(facet.value, Spacing::collapse), name.ends_with("Exclusive")};
    const Syntax wanted = is_numeric(syntax_) ? Syntax::decimal : syntax_;
    if (!has_syntax(bound.value, wanted))
      throw LoadError(facet.origin, name + " must be " + std::string(describe(wanted)));
  } else if (is_numeric(syntax_) && name.ends_with("Digits")) {
    (name == "totalDigits" ? total_digits_ : fraction_digits_) = read_count(facet.value, facet.origin);
  } else if (name == "whiteSpace") {
    spacing_ = std::max(spacing_, read_spacing(facet));
  } else {
    throw LoadError(facet.origin, "the facet " + name + " is not supported on this base type");
  }
}

Violation SimpleType::check_fully(std::string_view value) const {
  if (!is_atomic()) {
    if (const Violation violation = check_parts(value); violation != Violation::none) return violation;
  } else if (syntax_ != Syntax::string && !has_syntax(value, syntax_)) {
    return Violation::syntax;
  }
  if (!choices_.empty() && !is_listed(value)) return Violation::enumeration;
  if (min_length_ > 0 || max_length_ != kUnbounded) {
    const std::size_t count = length(value);
    if (count < min_length_ || count > max_length_) return Violation::length;
  }
  for (const Pattern& pattern : patterns_) {
    if (!pattern.matches(value)) return Violation::pattern;
  }
  return is_ordered(syntax_) ? check_range(value) : Violation::none;
}

Violation SimpleType::check_parts(std::string_view value) const {
  if (item_ != nullptr) {
    while (!value.empty()) {
      if (item_->check(take_word(value)) != Violation::none) return Violation::syntax;
    }
    return Violation::none;
  }
  return member_for(value) != nullptr ? Violation::none : Violation::syntax;
}

Violation SimpleType::check_range(std::string_view value) const {
  const auto is_below = [this](std::string_view a, std::string_view b, bool strictly) {
    const std::partial_ordering order = order_of(a, b, syntax_);
    return strictly ? std::is_lt(order) : std::is_lteq(order);
  };
  if (!min_.value.empty() && !is_below(min_.value, value, min_.exclusive)) return Violation::range;
  if (!max_.value.empty() && !is_below(value, max_.value, max_.exclusive)) return Violation::range;
  if (fraction_digits_ == kUnbounded && total_digits_ == kUnbounded) return Violation::none;
  const Decimal given = number(value);
  const bool fits =
      given.fraction.size() <= fraction_digits_ && given.whole.size() + given.fraction.size() <= total_digits_;
  return fits ? Violation::none : Violation::digits;
}

bool SimpleType::is_listed(std::string_view value) const {
  if (is_atomic() && is_textual(syntax_))
    return std::ranges::any_of(choices_, [value](const std::string& choice) { return xml::same(choice, value); });
  return std::ranges::any_of(choices_, [&](const std::string& choice) { return is_same_value(choice, value); });
}

const SimpleType* SimpleType::member_for(std::string_view value) const {
  const bool spaced = std::ranges::any_of(value, xml::is_space);
  const auto found = std::ranges::find_if(members_, [&](const SimpleType* member) {
    return (spaced ? member->check(normalised(std::string(value), member->spacing_)) : member->check(value)) ==
           Violation::none;
  });
  return found == members_.end() ? nullptr : *found;
}

bool SimpleType::is_same_value(std::string_view a, std::string_view b) const {
  if (is_atomic()) return std::is_eq(order_of(a, b, syntax_));
  if (item_ == nullptr) {
    const SimpleType* member = member_for(a);
    return member != nullptr && member == member_for(b) &&
           member->is_same_value(normalised(std::string(a), member->spacing_),
                                 normalised(std::string(b), member->spacing_));
  }
  while (!a.empty() && !b.empty()) {
    if (!item_->is_same_value(take_word(a), take_word(b))) return false;
  }
  return a.empty() && b.empty();
}

std::vector<std::string> SimpleType::spellings_of(std::string_view value) const {
  const std::string own = normalised(std::string(value), spacing_);
  if (const SimpleType* member = member_for(own)) return member->spellings_of(own);
  return is_atomic() && has_syntax(own, is_numeric(syntax_) ? Syntax::decimal : syntax_) ? usual_spellings(own, syntax_)
                                                                                         : std::vector{own};
}

std::size_t SimpleType::length(std::string_view value) const {
  if (item_ == nullptr) return length_of(value, syntax_);
  return value.empty() ? 0 : static_cast<std::size_t>(std::ranges::count(value, ' ')) + 1;
}

std::string SimpleType::requirement(Violation violation, std::string_view value) const {
  switch (violation) {
    case Violation::length:
      return length_requirement();
    case Violation::range:
      return range_requirement();
    case Violation::digits:
      if (number(value).fraction.size() > fraction_digits_)
        return fmt::format("have at most {} digits after the point", fraction_digits_);
      return fmt::format("have at most {} digits", total_digits_);
    case Violation::enumeration: {
      std::string text = choices_.size() == 1 ? "be" : "be one of";
      for (const std::string& choice : choices_) text += (&choice == choices_.data() ? " " : ", ") + choice;
      return text;
    }
    case Violation::pattern:
      return "match " +
             std::ranges::find_if(patterns_, [value](const Pattern& p) { return !p.matches(value); })->source();
    default:
      break;
  }
  if (item_ != nullptr) return "be a list of valid items, each " + std::string(describe(item_->syntax_));
  if (members_.empty()) return "be " + std::string(describe(syntax_));
  std::string text;
  for (const SimpleType* member : members_) {
    const std::string own = normalised(std::string(value), member->spacing_);
    text += (text.empty() ? "" : " or ") + member->requirement(member->check(own), own);
  }
  return text;
}

std::string SimpleType::length_requirement() const {
  if (max_length_ == 0) return "be empty";
  if (min_length_ == 1 && max_length_ == kUnbounded) return "not be empty";
  std::string_view unit = is_binary(syntax_) ? "bytes" : "characters";
  if (item_ != nullptr) unit = "items";
  if (min_length_ == max_length_) return fmt::format("have exactly {} {}", min_length_, unit);
  if (max_length_ == kUnbounded) return fmt::format("have at least {} {}", min_length_, unit);
  if (min_length_ == 0) return fmt::format("have at most {} {}", max_length_, unit);
  return fmt::format("have {} to {} {}", min_length_, max_length_, unit);
}

std::string SimpleType::range_requirement() const {
  const bool both = !min_.value.empty() && !max_.value.empty();
  if (both && !min_.exclusive && !max_.exclusive) return fmt::format("be {} to {}", min_.value, max_.value);
  std::string text = "be ";
  if (!min_.value.empty()) text += (min_.exclusive ? "above " : "at least ") + min_.value;
  if (both) text += " and ";
  if (!max_.value.empty()) text += (max_.exclusive ? "below " : "at most ") + max_.value;
  return text;
}

}  // namespace eppgate::schema
