#include "gateway/schema/character_class.h"

#include <algorithm>

#include <fmt/core.h>
#include <re2/re2.h>

#include "gateway/schema/unicode_blocks.h"
#include "gateway/xml/characters.h"

namespace eppgate::schema {
namespace {

constexpr char32_t kLastCharacter = 0x10FFFF;
constexpr int kMostSubtractions = 8;

// The characters that `has`, as they are written between brackets.
template <class Predicate>
std::string members_where(Predicate has) {
  std::string members;
  for (char32_t code = 0; code <= kLastCharacter; ++code) {
    if (!has(code)) continue;
    const char32_t first = code;
    while (code < kLastCharacter && has(code + 1)) ++code;
    members += fmt::format(R"(\x{{{:X}}}-\x{{{:X}}})", std::uint32_t{first}, std::uint32_t{code});
  }
  return members;
}

// RE2 has no subtraction, but knows what is in each category.
std::string members_of(const std::string& character_class, bool is_wanted, const Origin& origin) {
  const RE2 expression(character_class, RE2::Quiet);
  if (!expression.ok()) throw LoadError(origin, "cannot use a class in this pattern: " + expression.error());
  std::string text;
  return members_where([&](char32_t code) {
    text.clear();
    xml::append_utf8(text, code);
    return RE2::FullMatch(text, expression) == is_wanted;
  });
}

// What a multi-character escape stands for between brackets. Empty for any other.
std::string members_of_escape(char letter) {
  switch (letter) {
    case 'd':
      return R"(\p{Nd})";
    case 'D':
      return R"(\P{Nd})";
    case 's':
      return R"( \t\n\r)";
    case 'S':
      return R"(\x{21}-\x{10FFFF})";
    case 'w':
      return R"(\p{L}\p{M}\p{N}\p{S})";
    case 'W':
      return R"(\p{P}\p{Z}\p{C})";
    case 'i':
    case 'I':
      return members_where([=](char32_t code) { return (code == ':' || xml::is_name_start(code)) == (letter == 'i'); });
    case 'c':
    case 'C':
      return members_where([=](char32_t code) { return (code == ':' || xml::is_name_char(code)) == (letter == 'c'); });
    default:
      return {};
  }
}

std::string members_of_block(std::string_view name, bool is_wanted, const Origin& origin) {
  if (std::ranges::count(kUnicodeBlocks, name, &UnicodeBlock::name) == 0)
    throw LoadError(origin, "the Unicode block Is" + std::string(name) + " in a pattern is not supported");
  std::vector<UnicodeBlock> parts;
  std::ranges::copy_if(kUnicodeBlocks, std::back_inserter(parts),
                       [name](const auto& each) { return each.name == name; });
  return members_where([&](char32_t code) {
    return std::ranges::any_of(parts, [code](const auto& each) { return code >= each.first && code <= each.last; }) ==
           is_wanted;
  });
}

struct Member {
  std::string text;
  bool is_single;  // so that it may be an end of a range
};

Member take_escaped_member(std::string_view& pattern, const Origin& origin) {
  const char letter = pattern.size() > 1 ? pattern[1] : '\0';
  if (letter == 'p' || letter == 'P') {
    const bool has_braces = pattern.substr(2).starts_with('{') && pattern.find('}') != std::string_view::npos;
    const std::string_view escape = pattern.substr(0, has_braces ? pattern.find('}') + 1 : 3);
    pattern.remove_prefix(escape.size());
    if (!escape.substr(2).starts_with("{Is")) return {std::string(escape), false};
    return {members_of_block(escape.substr(5, escape.size() - 6), letter == 'p', origin), false};
  }
  const std::string members = members_of_escape(letter);
  if (members.empty() && std::string_view(R"(nrt\|.?*+(){}-[]^)").find(letter) == std::string_view::npos)
    throw LoadError(origin, "the escape " + std::string(pattern.substr(0, 2)) + " in a pattern is not supported");
  pattern.remove_prefix(2);
  return members.empty() ? Member{{'\\', letter}, true} : Member{members, false};
}

Member take_member(std::string_view& pattern, const Origin& origin) {
  if (pattern.starts_with('\\')) return take_escaped_member(pattern, origin);
  if (pattern.starts_with('[')) throw LoadError(origin, R"(in a pattern's class, [ must be written as \[)");
  const std::string text(pattern.substr(0, std::max<std::size_t>(xml::first_code_point(pattern).bytes, 1)));
  pattern.remove_prefix(text.size());
  return {xml::is_among(text, {"-", "^", "]"}) ? '\\' + text : text, true};
}

// A hyphen makes a range only between two single characters.
std::string take_members(std::string_view& pattern, const Origin& origin) {
  const auto is_at_end = [&] { return pattern.empty() || pattern.starts_with(']') || pattern.starts_with("-["); };
  std::string members;
  while (!pattern.empty() && (members.empty() || !is_at_end())) {
    const Member first = take_member(pattern, origin);
    members += first.text;
    if (!first.is_single || is_at_end() || !pattern.starts_with('-')) continue;
    pattern.remove_prefix(1);
    const Member last = is_at_end() ? Member{} : take_member(pattern, origin);
    members += (last.is_single ? "-" : R"(\-)") + last.text;
  }
  return members;
}

std::string take_class(std::string_view& pattern, const Origin& origin, int depth) {
  if (depth > kMostSubtractions) throw LoadError(origin, "the classes in this pattern are nested too deep");
  const std::string_view opening = pattern.starts_with("[^") ? "[^" : "[";
  pattern.remove_prefix(opening.size());
  std::string whole = std::string(opening) + take_members(pattern, origin) + ']';
  if (pattern.starts_with("-[")) {
    pattern.remove_prefix(1);
    const std::string left_out =
        members_of(whole, false, origin) + members_of(take_class(pattern, origin, depth + 1), true, origin);
    if (!left_out.empty()) whole = "[^" + left_out + ']';
  }
  if (!pattern.starts_with(']')) throw LoadError(origin, "a class in this pattern lacks its ]");
  pattern.remove_prefix(1);
  return whole;
}

}  // namespace

std::string take_character_class(std::string_view& pattern, const Origin& origin) {
  return take_class(pattern, origin, 0);
}

std::string take_escape(std::string_view& pattern, const Origin& origin) {
  const Member member = take_escaped_member(pattern, origin);
  return member.is_single ? member.text : '[' + member.text + ']';
}

}  // namespace eppgate::schema
