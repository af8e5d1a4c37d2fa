#include "gateway/schema/pattern.h"

#include <map>
#include <mutex>
#include <utility>

#include <re2/re2.h>

#include "gateway/schema/character_class.h"

namespace eppgate::schema {
namespace {

std::string to_re2(std::string_view source, const Origin& origin) {
  std::string out;
  while (!source.empty()) {
    const char c = source[0];
    if (c == '\\' || c == '[') {
      out += c == '[' ? take_character_class(source, origin) : take_escape(source, origin);
      continue;
    }
    source.remove_prefix(1);
    if (c == '^' || c == '$') {  // ordinary characters in XML Schema
      out += {'\\', c};
    } else if (c == '.') {
      out += R"([^\n\r])";
    } else if (c == '(') {
      out += "(?:";
    } else {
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

bool Pattern::matches(std::string_view value) const {
  return RE2::FullMatch({value.data(), value.size()}, *expression_);
}

}  // namespace eppgate::schema
