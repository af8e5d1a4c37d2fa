#include "gateway/schema/pattern.h"

#include <map>
#include <mutex>
#include <utility>

#include <re2/re2.h>

namespace eppgate::schema {
namespace {

// What a multi-character escape stands for inside brackets.
std::string_view class_members(char escape) {
  switch (escape) {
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
    default:
      return {};
  }
}

std::string translate_escape(char escape, bool in_class, const Origin& origin) {
  if (const std::string members(class_members(escape)); !members.empty())
    return in_class ? members : '[' + members + ']';
  if (escape == 0 || std::string_view(R"(nrt\|.?*+(){}-[]^pP)").find(escape) == std::string_view::npos) {
    throw LoadError(origin, std::string("the escape \\") + escape + " in a pattern is not supported");
  }
  return {'\\', escape};
}

std::string to_re2(const std::string& source, const Origin& origin) {
  std::string out;
  bool in_class = false;
  for (std::size_t i = 0; i < source.size(); ++i) {
    const char c = source[i];
    if (c == '\\') {
      out += translate_escape(source[++i], in_class, origin);
    } else if (in_class) {
      if (c == '[') throw LoadError(origin, "class subtraction in a pattern is not supported");
      in_class = c != ']';
      out += c;
    } else if (c == '^' || c == '$') {  // ordinary characters in XML Schema
      out += {'\\', c};
    } else if (c == '.') {
      out += R"([^\n\r])";
    } else if (c == '(') {
      out += "(?:";
    } else {
      in_class = c == '[';
      out += c;
    }
  }
  return out;
}

// A counted repeat of \w takes tens of milliseconds to compile, and every grammar holds the same one.
std::shared_ptr<const RE2> compiled(const std::string& expression) {
  static std::mutex mutex;
  static std::map<std::string, std::weak_ptr<const RE2>> cache;
  const std::scoped_lock lock(mutex);
  std::erase_if(cache, [](const auto& entry) { return entry.second.expired(); });
  if (auto known = cache[expression].lock()) return known;
  RE2::Options options;
  options.set_log_errors(false);
  options.set_max_mem(64 << 20);
  auto fresh = std::make_shared<const RE2>(expression, options);
  cache[expression] = fresh;
  return fresh;
}

}  // namespace

Pattern::Pattern(std::string source, const Origin& origin)
    : source_(std::move(source)), expression_(compiled(to_re2(source_, origin))) {
  if (!expression_->ok()) throw LoadError(origin, "cannot use the pattern " + source_ + ": " + expression_->error());
}

bool Pattern::matches(std::string_view value) const { return RE2::FullMatch(value, *expression_); }

}  // namespace eppgate::schema
