#include "gateway/policy/fleet/scripts.h"

#include <algorithm>
#include <charconv>

#include "gateway/core/invariant.h"

namespace eppgate::policy::scripts {

std::vector<std::string> command(std::string_view script, std::vector<std::string> keys,
                                 std::vector<std::string> arguments) {
  const std::span<const EmbeddedFile> files = lua_files();
  const auto file = std::ranges::find(files, script, &EmbeddedFile::name);
  EPPGATE_INVARIANT(file != files.end());
  const std::string_view code = file->text.substr(file->text.find("\n\n") + 1);
  std::vector<std::string> words{"EVAL", std::string(code), std::to_string(keys.size())};
  for (auto* part : {&keys, &arguments}) std::ranges::move(*part, std::back_inserter(words));
  return words;
}

std::int64_t number_in(const std::string& text) {
  std::int64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

std::string milliseconds_in(std::chrono::nanoseconds duration) {
  return std::to_string(std::chrono::ceil<std::chrono::milliseconds>(duration).count());
}

}  // namespace eppgate::policy::scripts
